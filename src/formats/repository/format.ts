import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { percentDecode } from '../../http/url.js';
import type { Dependency } from './dependencies.js';
import type { ListedFile, OnSkip } from './listing.js';

/** All that differs between one kind of repository and another. */
export interface RepositoryFormat {
  name: 'apt' | 'rpm' | 'pacman';
  /** What the path of each kind of file looks like. */
  paths: { rootIndex: RegExp; signature: RegExp; package: RegExp; metadata?: RegExp };
  /** Matches a package index that has no root index above it, and so is its own. */
  loneIndex?: RegExp;
  /** What the paths of packages are relative to, given the directory of the root index. */
  rootOf(directory: string): string;
  /** What the paths in a root index are relative to, given its directory. */
  baseOf(directory: string): string;
  /** The names of the files that are published together with this root index, itself included. */
  signedSet(name: string): string[];
  /** The name of its detached signature, unless it is signed in the clear. */
  signatureOf(name: string): string | undefined;
  /** Added to a package's path, it names a signature that no index lists. */
  packageSignature?: string;
  /** A file beside the root index, which nothing lists, that says what each package contains. */
  contentsOf?(name: string): string;
  parseRootIndex(input: AsyncIterable<Uint8Array>, url: string): Promise<RootIndex>;
  /** Damage may show only at the end, so trust nothing that it yields until it has finished. */
  parsePackages(
    input: AsyncIterable<Uint8Array>,
    origin: string,
    onSkip?: OnSkip,
    withRelations?: boolean,
  ): AsyncGenerator<ListedFile>;
  parseDependencies(text: string): Dependency[];
  compareVersions(one: string, other: string): number;
}

export interface RootIndex {
  /** Only apt's root index names one. */
  publisher?: string;
  /** Milliseconds since the epoch, as is `validUntil`. */
  date?: number;
  validUntil?: number;
  acquireByHash: boolean;
  indexes: Index[];
  /** Why an index that it lists is not among `indexes`, if clients may need that one. */
  skipped?: string;
}

/** One index, in each form that the root index lists. */
export interface Index {
  forms: ListedFile[];
  /** The forms that we can read packages from, best first. */
  readable: ListedFile[];
  /** Set for what only some clients need: the files in each package, or patches to an older index. */
  extra?: 'contents' | 'diff';
  /** rpm's name for it, such as `filelists` or `primary_zck`. */
  type?: string;
  component?: string;
  /** `source` for an index of source packages. */
  architecture?: string;
}

/** A package index with nothing above it is a root index that lists only itself. */
export async function loneIndex(input: AsyncIterable<Uint8Array>, url: string): Promise<RootIndex> {
  const hash = createHash('sha256');
  let size = 0;
  for await (const chunk of input) {
    hash.update(chunk);
    size += chunk.length;
  }
  const path = percentDecode(posix.basename(url));
  const forms: ListedFile[] = [
    { path, size, digest: { algorithm: 'sha-256', hex: hash.digest('hex') } },
  ];
  return { acquireByHash: false, indexes: [{ forms, readable: forms }] };
}
