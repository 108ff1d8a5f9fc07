import { posix } from 'node:path';
import { SemelError } from '../errors.js';
import type { Alternate, Claim, Digest } from '../formats/description.js';
import { climbOf, withoutClimb } from '../formats/repository/listing.js';
import type { FileResult, FileSpec, NetworkSettings, Signing } from './fetch.js';

/** Which parts of a repository are wanted. An empty list stands for all. */
export interface Choice {
  architectures: string[];
  components: string[];
  sources: boolean;
  contents: boolean;
  /** Only the newest version of each package. */
  newest?: boolean;
  /** What the chosen packages depend on, too. */
  withDeps?: boolean;
  /** Do without the packages and optional indexes that the mirrors lack, or have with other bytes. */
  allowMissing?: boolean;
}

export const DEFAULT_CHOICE: Choice = {
  architectures: [],
  components: [],
  sources: false,
  contents: false,
};

/** A repository, and what is wanted of it. */
export interface RepositoryRequest {
  /** Of an InRelease, Release, Packages, repomd.xml, pacman database, rpm metalink or mirror list. */
  url: string;
  /** Further mirrors of the repository's root. */
  bases: string[];
  /** The root indexes of the suites that clients use beside this one, for `withDeps`. */
  siblings?: string[];
  choice?: Choice;
  /** Take a root index that has expired, or is older than the tree's. */
  allowStale?: boolean;
}

/** `POST /v1/repository/files` */
export interface ListRequest extends RepositoryRequest, Signing {
  network?: NetworkSettings;
  location?: string;
  offline?: boolean;
  preferOffline?: boolean;
  include: string[];
  exclude: string[];
  /** The absolute path of a tree that may hold an earlier generation. The daemon only reads it. */
  tree: string;
  /** The `basis` of each generation whose files the caller has. It gets only the signed set of those. */
  complete: string[];
  /** List a repository even if the tree would lose by it, or would not work. */
  force?: boolean;
}

/** The root index that a walk goes by, and where its files are. */
export interface Generation {
  /** Of the root index, from the root. */
  path: string;
  sha256: string;
  /** What the choice of its files depends on: its SHA-256, and with `withDeps` those of its siblings. */
  basis: string;
  /** Where the root lies in a tree, if not at the top. Every `path` is then from the top of the tree. */
  prefix?: string;
  /** The root of the mirror that sent it. */
  sender: string;
  /** The root at each mirror, with its query; the sender first. */
  givenRoots: string[];
  /** Those of a metalink or a mount. They get none of the user's credentials. */
  listedRoots: string[];
  private: boolean;
  signedBy?: string;
}

export interface RepositoryFile {
  /** From the root. That of a package may begin with `../`. */
  path: string;
  /** `signed` is a root index or its signature. */
  kind: 'signed' | 'index' | 'package';
  digests: Digest[];
  size?: number;
  /** What other entries say of a path that is listed more than once. */
  alternates?: Alternate[];
  /** An index that lists no packages. */
  isOptional?: boolean;
  /** Where it is fetched from, if not from `path`: a path by hash, or the URL that `xml:base` gives. */
  location?: string;
  /** Its other paths in a tree: an index's by hash, or a package's as a flat index spells it. */
  aliases?: string[];
  /** The path of a signature that no index lists, and that may not exist. */
  signature?: string;
  /** Set if the walk has just downloaded it. */
  spent?: FileResult['sources'];
}

export type ListEvent =
  /** `indexes` has the digest of every path that the root index lists. */
  | { type: 'generation'; generation: Generation; indexes: Record<string, Digest> }
  | { type: 'files'; files: RepositoryFile[]; unwanted: string[] }
  | ({ type: 'done' } & ListSummary);

export interface ListSummary {
  /** About the repository, and so the same for as long as it is. */
  warnings: string[];
  /** About mirrors that failed in this run. */
  incidents: string[];
  /** The chosen ones that only the packages state, as in rpm. */
  architectures: string[];
  /** How many directories above the root the highest chosen package lies. */
  climb: number;
  /** How many directories `deb URL DIRECTORY/` must name, if a flat index's paths start above it. */
  flatDepth: number;
}

/** Whether `allowMissing` covers this file. */
export function isDispensable({ kind, isOptional }: RepositoryFile): boolean {
  return kind === 'package' || isOptional === true;
}

export const ALLOW_MISSING_HINT =
  'If the repository has lost or damaged a file for good, go on without it with --allow-missing.';

/** Why a tree is left as it is. `advice` says what to try before `--force`. */
export function unsafeUpdate(problem: string, advice: string): SemelError {
  const hint = `${advice} To go ahead anyway, give --force and all the flags that the tree should keep.`;
  return new SemelError('unsafe-update', problem, { hint });
}

/** As apt does, this encodes `+`, which some object stores take for a space. */
export function encodePath(path: string): string {
  return path.split('/').map(encodeURIComponent).join('/');
}

export function withoutQuery(url: string): string {
  return url.trim().replace(/[?#].*/s, '');
}

/** A root's query goes with each file. No `../` leads off the root's server. */
export function urlUnder(root: string, path: string): string {
  const [, server = '', directory = '', query = ''] =
    /^([^/]*\/\/[^/?#]*)([^?#]*)([^#]*)/.exec(root) ?? [];
  const climb = climbOf(path);
  const start = climb > 0 ? posix.join(directory, '../'.repeat(climb)) : directory;
  return server + start + encodePath(withoutClimb(path)) + query;
}

/** Moves one mirror to the front. The others remain as fallbacks. */
export function withFirstRoot(generation: Generation, first: string): Generation {
  const ordered = (roots: string[]): string[] =>
    roots.toSorted((one, other) => Number(other === first) - Number(one === first));
  const { givenRoots, listedRoots } = generation;
  return { ...generation, givenRoots: ordered(givenRoots), listedRoots: ordered(listedRoots) };
}

/** Whether a file must come from the mirror that sent the root index: it is that index, or has no digest to check. */
export function isFromSender({ kind, digests }: RepositoryFile): boolean {
  return kind === 'signed' || digests.length === 0;
}

/** A URL that a document names, by `xml:base` or in a metalink, is only a mirror: it gets none of the user's credentials. */
export function specOf(generation: Generation, file: RepositoryFile): FileSpec {
  const hasIt = (root: string): boolean => !isFromSender(file) || root === generation.sender;
  const { prefix } = generation;
  const {
    location = prefix ? posix.relative(`/${prefix}`, `/${file.path}`) : file.path,
    size,
    alternates,
  } = file;
  const known = {
    claims: file.digests.map((digest): Claim => ({ ...digest, author: 'repository' })),
    size,
    ...(alternates && { alternates }),
    private: generation.private,
  };
  if (location.includes('://')) return { ...known, mirrors: [{ url: location, priority: 1 }] };
  const [url, ...userMirrors] = generation.givenRoots
    .filter(hasIt)
    .map((root) => urlUnder(root, location));
  const mirrors = generation.listedRoots.filter(hasIt).map((root, rank) => ({
    url: urlUnder(root, location),
    priority: rank + 1,
  }));
  return { ...known, url, userMirrors, mirrors };
}

export function signatureFile(path: string): RepositoryFile {
  return { path, kind: 'package', digests: [] };
}
