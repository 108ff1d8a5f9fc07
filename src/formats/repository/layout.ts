import { pathOf, percentDecode, type HttpUrl } from '../../http/url.js';

/** Every path that is part of a repository matches this, and few others do. */
const OF_A_REPOSITORY =
  /\.([ud]?deb|d?rpm)$|\/(dists|repodata|by-hash)\/|\/((In)?Release|Packages|Sources|Translation-[\w@%]+)(\.diff\/[^/]+|\.\w+)?$/;
/** Whatever some server might take for a way up, or for another separator than we do. */
const AMBIGUOUS = /%2f|%5c|\\|;|\/(\.|%2e){2}(\/|$)/i;
const PACKAGE = /\.([ud]?deb|d?rpm)$/;
/** Beside each package index lies a `Release` that lists nothing. */
const ROOT_INDEX =
  /(?<!\/(binary-[^/]+|dists\/.+\/source))\/(In)?Release$|\/repodata\/repomd\.xml$/;
const SIGNATURE = /\/(Release\.gpg|repodata\/repomd\.xml\.(asc|key))$/;
const PACKAGES_INDEX = /(^|\/)Packages(\.(xz|gz|zst))?$/;

/** A URL that may be part of a repository. */
export interface Address {
  /** One spelling for all: decoded, since apt sends `%2b` and `%7e`, and without `./` or `//`. */
  text: string;
  role: 'root-index' | 'signature' | 'metadata' | 'package';
}

export function mayBeOfRepository({ target }: HttpUrl): boolean {
  return OF_A_REPOSITORY.test(target) && !target.includes('?') && !AMBIGUOUS.test(target);
}

export function addressOf(url: HttpUrl): Address {
  const path = plainPath(percentDecode(pathOf(url)));
  return { text: url.origin + path, role: roleOf(path) };
}

export function plainPath(path: string): string {
  return path.replace(/\/(\.?\/)+/g, '/');
}

function roleOf(path: string): Address['role'] {
  if (PACKAGE.test(path)) return 'package';
  if (SIGNATURE.test(path)) return 'signature';
  return ROOT_INDEX.test(path) ? 'root-index' : 'metadata';
}

export function isPackagesIndex(path: string): boolean {
  return PACKAGES_INDEX.test(path);
}

export function isRpm(rootIndex: string): boolean {
  return rootIndex.endsWith('/repomd.xml');
}

/** The files that are published together with a root index, itself included. */
export function signedSet(rootIndex: string): string[] {
  const names = isRpm(rootIndex)
    ? ['repomd.xml', 'repomd.xml.asc', 'repomd.xml.key']
    : ['InRelease', 'Release', 'Release.gpg'];
  return names.map((name) => directoryOf(rootIndex) + name);
}

export function directoryOf(address: string): string {
  return address.slice(0, address.lastIndexOf('/') + 1);
}

/** What the paths of packages are relative to: the parent of `repodata` or `dists`, or a flat repository's directory. */
export function rootOf(index: string): string {
  const directory = directoryOf(index);
  if (isRpm(index)) return directoryOf(directory.slice(0, -1));
  return /^(\w+:\/\/[^/]+\/(?:.*\/)?)dists\/.+/.exec(directory)?.[1] ?? directory;
}

/** What the paths in a root index are relative to. */
export function baseOf(rootIndex: string): string {
  return isRpm(rootIndex) ? rootOf(rootIndex) : directoryOf(rootIndex);
}

/** The directories above an address, innermost first. */
export function directoriesAbove(address: string): string[] {
  const directories: string[] = [];
  const top = address.indexOf('/', 'https://'.length);
  for (let end = address.lastIndexOf('/'); end >= top; end = address.lastIndexOf('/', end - 1)) {
    directories.push(address.slice(0, end + 1));
  }
  return directories;
}

/** After `deb URL DIR/`, a flat index lists its files as `DIR/NAME`. These are the possible DIRs, the empty one first. */
export function flatPrefixes(root: string): string[] {
  return directoriesAbove(root).map((directory) => root.slice(directory.length));
}
