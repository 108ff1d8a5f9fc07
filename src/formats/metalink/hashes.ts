import type { Algorithm, Digest, Pieces } from '../description.js';
import { algorithmNamed, ALGORITHMS, decodeDigest, isStrong } from '../digest.js';
import { quoted } from '../printable.js';
import { childrenNamed, type XmlElement } from '../xml.js';
import type { Refuse } from './refusal.js';

/** The whole-file hashes, SHA-256 first. Unknown algorithms are passed over. */
export function readDigests(file: XmlElement, refuse: Refuse): Digest[] {
  const found = new Map<Algorithm, Digest>();
  const damaged: (XmlElement & { algorithm: Algorithm })[] = [];
  for (const hash of childrenNamed(file, 'hash')) {
    const algorithm = algorithmOf(hash);
    if (!algorithm || hash.text === '') continue;
    const digest = decodeDigest(algorithm, hash.text);
    if (!digest) {
      damaged.push({ ...hash, algorithm });
    } else if ((found.get(algorithm) ?? digest).hex === digest.hex) {
      found.set(algorithm, digest);
    } else {
      throw refuse(`a file has two different ${algorithm} hashes`, hash.line);
    }
  }
  const digests = ALGORITHMS.flatMap((algorithm) => found.get(algorithm) ?? []);
  // A damaged hash is forgiven only where the file is checked no less well without it.
  const needed = damaged.find((hash) => !digests.some((kept) => isStrong(kept) || !isStrong(hash)));
  if (!needed) return digests;
  throw refuse(`${quoted(needed.text)} is not a valid ${needed.algorithm} hash`, needed.line);
}

/** The best set that is whole. Pieces only speed up repair, so a flawed set is just left out. */
export function readPieces(file: XmlElement, size: number | undefined): Pieces | undefined {
  const rank = (pieces: Pieces) => ALGORITHMS.indexOf(pieces.algorithm);
  return childrenNamed(file, 'pieces')
    .flatMap((element) => readPieceSet(element) ?? [])
    .filter(
      ({ length, hashes }) => size === undefined || hashes.length === Math.ceil(size / length),
    )
    .sort((a, b) => rank(a) - rank(b))[0];
}

function readPieceSet(element: XmlElement): Pieces | undefined {
  const algorithm = algorithmOf(element);
  const length = Number(element.attributes.length);
  if (!algorithm || !Number.isSafeInteger(length) || length < 1) return undefined;
  // Version 3 numbers its pieces; version 4 relies on their order.
  const numbered = childrenNamed(element, 'hash')
    .map(({ attributes, text }, index) => ({ number: Number(attributes.piece ?? index), text }))
    .sort((a, b) => a.number - b.number);
  const hashes: string[] = [];
  for (const { number, text } of numbered) {
    const digest = decodeDigest(algorithm, text);
    if (!digest || number !== hashes.length) return undefined;
    hashes.push(digest.hex);
  }
  return hashes.length > 0 ? { algorithm, length, hashes } : undefined;
}

function algorithmOf(element: XmlElement): Algorithm | undefined {
  return algorithmNamed(element.attributes.type?.trim() ?? '');
}
