import { pathOf, percentDecode, type HttpUrl } from '../../http/url.js';
import type { Digest } from '../description.js';
import { formatOf, FORMATS } from './formats.js';

/** Every path that is part of a repository matches one of these, and few others do. */
const OF_A_REPOSITORY = FORMATS.flatMap(({ paths }) => Object.values(paths));
const MAX_TARGET_LENGTH = 4096;
/** Spellings that some servers read as `..` or as a path separator. */
const AMBIGUOUS = /%2f|%5c|\\|;|\/(\.|%2e){2}(\/|$)/i;

/** A URL that may be part of a repository. */
export interface Address {
  /** One spelling for all: decoded, since apt sends `%2b` and `%7e`, and without `./` or `//`. */
  text: string;
  role: 'root-index' | 'signature' | 'metadata' | 'package';
}

export function mayBeOfRepository({ target }: Pick<HttpUrl, 'target'>): boolean {
  if (target.includes('?') || target.length > MAX_TARGET_LENGTH) return false;
  return OF_A_REPOSITORY.some((pattern) => pattern.test(target)) && !AMBIGUOUS.test(target);
}

export function addressOf(url: HttpUrl): Address {
  const path = plainPath(percentDecode(pathOf(url)));
  return { text: url.origin + path, role: roleOf(path) };
}

export function plainPath(path: string): string {
  return path.replace(/\/(\.?\/)+/g, '/');
}

export function roleOf(path: string): Address['role'] {
  if (FORMATS.some(({ paths }) => paths.package.test(path))) return 'package';
  if (FORMATS.some(({ paths }) => paths.signature.test(path))) return 'signature';
  return FORMATS.some(({ paths }) => paths.rootIndex.test(path)) ? 'root-index' : 'metadata';
}

/** Whether this package index can be its own root index: a pacman database, or a `Packages` without a `Release`. */
export function isLoneIndex(path: string): boolean {
  return FORMATS.some(({ loneIndex }) => loneIndex?.test(path));
}

export function isRpm(rootIndex: string): boolean {
  return rootIndex.endsWith('/repomd.xml');
}

/** The files that are published together with a root index, itself included. */
export function signedSet(rootIndex: string): string[] {
  const names = formatOf(rootIndex).signedSet(nameOf(rootIndex));
  return names.map((name) => directoryOf(rootIndex) + name);
}

/** The path or URL of a root index's detached signature, unless it is signed in the clear. */
export function signaturePathOf(rootIndex: string): string | undefined {
  const name = formatOf(`/${rootIndex}`).signatureOf(nameOf(rootIndex));
  return name && directoryOf(rootIndex) + name;
}

/** What tells a repository from others under its root: the directory of its root index, or a pacman database's name. */
export function placeOf(signedFile: string): string {
  return (
    /^(.*\/[^/]+\.db)(\.tar(\.\w+)?)?(\.sig)?$/.exec(signedFile)?.[1] ?? directoryOf(signedFile)
  );
}

/** The package whose detached signature this is. */
export function signedPackageOf(address: string): Address | undefined {
  const suffix = FORMATS.find(
    ({ packageSignature, paths }) =>
      packageSignature &&
      address.endsWith(packageSignature) &&
      paths.package.test(address.slice(0, -packageSignature.length)),
  )?.packageSignature;
  return suffix ? { text: address.slice(0, -suffix.length), role: 'package' } : undefined;
}

/** The name of an apt index that stays right while a mirror is updated. */
export function pathByHash(path: string, { algorithm, hex }: Digest): string {
  const field = algorithm === 'md5' ? 'MD5Sum' : algorithm.replace('-', '').toUpperCase();
  return `${directoryOf(path)}by-hash/${field}/${hex}`;
}

export function directoryOf(address: string): string {
  return address.slice(0, address.lastIndexOf('/') + 1);
}

export function nameOf(address: string): string {
  return address.slice(address.lastIndexOf('/') + 1);
}

/** What the paths of packages are relative to: the parent of `repodata` or `dists`, or else the index's directory. */
export function rootOf(index: string): string {
  return formatOf(index).rootOf(directoryOf(index));
}

/** Any other URL that is given for a repository may be an rpm metalink or mirror list. */
export function namesRootIndex(url: HttpUrl): boolean {
  const { text, role } = addressOf(url);
  return role === 'root-index' || isLoneIndex(text);
}

/** The path from the root of the root index that a URL stands for. */
export function rootIndexPath(url: HttpUrl): string {
  const { text } = addressOf(url);
  return namesRootIndex(url) ? text.slice(rootOf(text).length) : 'repodata/repomd.xml';
}

/** What the paths in a root index are relative to. */
export function baseOf(rootIndex: string): string {
  return formatOf(rootIndex).baseOf(directoryOf(rootIndex));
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
