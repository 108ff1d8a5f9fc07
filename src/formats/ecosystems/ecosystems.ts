import { decoded } from '../content-coding.js';
import { decompress } from '../repository/decompress.js';
import { decodeStream } from '../text.js';
import { cargo } from './cargo.js';
import { conda } from './conda.js';
import type { Ecosystem, IndexPart, ReadOptions } from './ecosystem.js';
import { lfs } from './lfs.js';
import { npm } from './npm.js';
import { pypi } from './pypi.js';

/** The first that knows a response reads it. npm is last, since any name may be a package's. */
export const ECOSYSTEMS: readonly Ecosystem[] = [lfs, conda, cargo, pypi, npm];

export function ecosystemNamed(name: string | undefined): Ecosystem | undefined {
  return ECOSYSTEMS.find((ecosystem) => ecosystem.name === name);
}

/** An index from its bytes as they came. Other work gets its turn in between. */
export function readIndex(
  ecosystem: Ecosystem,
  { bytes, codings }: { bytes: AsyncIterable<Uint8Array>; codings: string[] },
  options: ReadOptions,
): AsyncIterable<IndexPart> {
  const plain = decompress(decoded(bytes, codings), 'the index', ecosystem.maxBytes);
  return ecosystem.read(decodeStream(plain), options);
}
