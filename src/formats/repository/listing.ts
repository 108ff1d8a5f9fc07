import { posix } from 'node:path';
import { SemelError } from '../../errors.js';
import { percentDecode } from '../../http/url.js';
import type { Algorithm, Digest } from '../description.js';
import { algorithmNamed } from '../digest.js';
import { pathProblem } from '../file-name.js';
import { quoted } from '../printable.js';
import type { Relations } from './dependencies.js';

/** Debian's and Fedora's largest indexes list under 100,000. */
export const MAX_PACKAGES = 1_000_000;
/** Nearly every path is like this, and needs no closer look. */
const PLAIN_PATH = /^(\w[\w.+~-]{0,200}\/){0,8}\w[\w.+~-]{0,200}$/;

/** The architecture of a source package, in every format. */
export const SOURCE = 'source';
/** What apt, rpm and pacman call a package that runs anywhere. */
export const FOR_ALL = ['all', 'noarch', 'any'];

/** Whether it names a real processor, unlike `source` and `all`. */
export function isParticular(architecture: string): boolean {
  return architecture !== SOURCE && !FOR_ALL.includes(architecture);
}

export interface ListedFile {
  /** Relative, and not percent-encoded. Only that of a package may begin with `../`. */
  path: string;
  size?: number;
  /** The best that the index gives, which in an old repository may be a weak one. */
  digest: Digest;
  /** A Release's SHA-512 beside its SHA-256. apt asks for an index by the stronger one. */
  otherDigests?: Digest[];
  /** rpm's `open-checksum`: of the index once it is unpacked. */
  unpacked?: Digest;
  /** rpm's `xml:base`: `path` is relative to this URL, not to the repository's root. */
  base?: string;
  architecture?: string;
  /** Only if they were asked for. */
  relations?: Relations;
}

/** A package as its index spells it. */
export interface Entry {
  path: string;
  size?: string;
  digest?: Digest;
  architecture?: string;
  relations?: Relations;
}

/** Told why an entry of an index was left out, and the path that it gives. */
export type OnSkip = (problem: string, path?: string) => void;

/** The package, if we can both place it and check it. */
export function listedPackage(entry: Entry, onSkip?: OnSkip): ListedFile | undefined {
  const { digest, architecture, relations } = entry;
  const path = relativePath(entry.path);
  if (!path || !digest) {
    const problem = path ? 'has no known hash' : 'is outside the repository';
    onSkip?.(`${quoted(entry.path)} ${problem}`, entry.path);
    return undefined;
  }
  const file: ListedFile = { path, ...readSize(entry.size), digest };
  if (architecture) file.architecture = architecture;
  if (relations) file.relations = relations;
  return file;
}

/**
 * The path in its plainest spelling, with any `../` at its start. Undefined if a server could decode
 * it into a way up. apt and dnf append it to the root, so a leading slash means nothing.
 */
export function relativePath(listed: string): string | undefined {
  if (PLAIN_PATH.test(listed)) return listed;
  if (listed.includes('://')) return undefined;
  const path = posix.normalize(listed.replace(/^\/+/, ''));
  const below = withoutClimb(path);
  const spellings = below.includes('%') ? [below, percentDecode(below)] : [below];
  return spellings.some(pathProblem) ? undefined : path;
}

/** A path relative to the root, or a whole URL if `xml:base` gives one. */
export function locationOf({ path, base }: ListedFile): string | undefined {
  if (!base) return path;
  if (base.includes('://')) return base.replace(/\/*$/, '/') + path;
  return relativePath(posix.join(base, path));
}

export function pathInsideRoot(listed: string): string | undefined {
  const path = relativePath(listed);
  return path?.startsWith('../') ? undefined : path;
}

/** How many `../` a path begins with. */
export function climbOf(path: string): number {
  let levels = 0;
  while (path.startsWith('../', 3 * levels)) levels += 1;
  return levels;
}

export function withoutClimb(path: string): string {
  return path.slice(3 * climbOf(path));
}

/** The `type` of a `<checksum>` in rpm's indexes: any that `createrepo_c --checksum` takes. */
export function checksumType(name = ''): Algorithm | undefined {
  return /^sha-?224$/i.test(name) ? 'sha-224' : algorithmNamed(name);
}

export function readSize(text = ''): Pick<ListedFile, 'size'> {
  return /^\d{1,15}$/.test(text) ? { size: Number(text) } : {};
}

export function badIndex(origin: string, problem: string, line?: number): SemelError {
  const place = line === undefined ? '' : `line ${line}: `;
  return new SemelError('bad-input', `${origin} is not a usable index: ${place}${problem}`, {
    hint: 'The mirror may be in the middle of an update; try again later, or try another.',
  });
}
