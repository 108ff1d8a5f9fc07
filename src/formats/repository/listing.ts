import { posix } from 'node:path';
import { SemelError } from '../../errors.js';
import { percentDecode } from '../../http/url.js';
import type { Digest } from '../description.js';
import { pathProblem } from '../file-name.js';
import { quoted } from '../printable.js';

/** Debian's and Fedora's largest indexes list under 100,000. */
export const MAX_PACKAGES = 1_000_000;
/** Nearly every path is like this, and needs no closer look. */
const PLAIN_PATH = /^(\w[\w.+~-]{0,200}\/){0,8}\w[\w.+~-]{0,200}$/;

/** The architecture of a source package, in every format. */
export const SOURCE = 'source';
/** What apt, rpm and pacman call a package that runs anywhere. */
export const FOR_ALL = ['all', 'noarch', 'any'];

/** Whether it names a kind of machine. */
export function isParticular(architecture: string): boolean {
  return architecture !== SOURCE && !FOR_ALL.includes(architecture);
}

export interface ListedFile {
  /** Relative, not percent-encoded, and inside the directory that the index speaks for. */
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
}

/** A package as its index spells it. */
export interface Entry {
  path: string;
  size?: string;
  digest?: Digest;
  architecture?: string;
}

/** Told why an entry of an index was left out, and the path that it gives. */
export type OnSkip = (problem: string, path?: string) => void;

/** The package, if we can both place it and check it. */
export function listedPackage(entry: Entry, onSkip?: OnSkip): ListedFile[] {
  const { digest, architecture } = entry;
  const path = pathInsideRoot(entry.path);
  if (path && digest) {
    return [{ path, ...readSize(entry.size), digest, ...(architecture && { architecture }) }];
  }
  const problem = path ? 'has no known hash' : 'is outside the repository';
  onSkip?.(`${quoted(entry.path)} ${problem}`, entry.path);
  return [];
}

/** The path in its plainest spelling, unless it leaves the root, even once a server has decoded it. */
export function pathInsideRoot(listed: string): string | undefined {
  if (PLAIN_PATH.test(listed)) return listed;
  if (listed.includes('://')) return undefined;
  const path = posix.normalize(listed);
  const spellings = path.includes('%') ? [path, percentDecode(path)] : [path];
  return spellings.some(pathProblem) ? undefined : path;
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
