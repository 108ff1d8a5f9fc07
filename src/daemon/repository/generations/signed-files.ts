import { formatOf } from '../../../formats/repository/formats.js';
import { addressOf, nameOf } from '../../../formats/repository/layout.js';
import { parseUrl } from '../../../http/url.js';
import type { Generation, HeldFile } from '../../store/index/generations.js';

/** A root index and a signature that one mirror sent further apart are no pair. */
const PAIRING_MS = 10 * 60_000;

export function isRootIndex({ url }: HeldFile): boolean {
  return addressOf(parseUrl(url)).role !== 'signature';
}

export function isSameFile(one: Pick<HeldFile, 'url'>, other: Pick<HeldFile, 'url'>): boolean {
  return nameOf(one.url) === nameOf(other.url);
}

export function contains({ files }: Generation, sha256: string): boolean {
  return files.some(({ blob }) => blob === sha256);
}

export function fileIn({ files }: Generation, url: string): HeldFile | undefined {
  return files.find((file) => isSameFile(file, { url }));
}

export function rootIndexIn({ files }: Generation): HeldFile | undefined {
  return files.find(isRootIndex);
}

/** The name of its detached signature, unless it is signed in the clear. */
export function signatureOf({ url }: HeldFile): string | undefined {
  return formatOf(url).signatureOf(nameOf(url));
}

/** Whether a signature or a key, from the mirror of this root index, is one that its generation still lacks. */
export function isPartner(
  file: HeldFile,
  root: HeldFile,
  generation: Generation,
  all: readonly Generation[],
): boolean {
  const signature = signatureOf(root);
  if (signature === undefined || isRootIndex(file) || fileIn(generation, file.url)) return false;
  if (Math.abs(file.head.receivedAt - root.head.receivedAt) > PAIRING_MS) return false;
  // A mirror in the middle of an update has the new root index beside the old signature.
  return nameOf(file.url) !== signature || !all.some((other) => contains(other, file.blob));
}
