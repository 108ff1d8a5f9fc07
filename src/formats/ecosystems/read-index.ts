import { decoded } from '../content-coding.js';
import { decompress } from '../repository/decompress.js';
import { decodeStream } from '../text.js';
import type { Ecosystem, Passage, Reading } from './ecosystem.js';

/** An index from its bytes as they came. Other work gets its turn in between. */
export function readIndex(
  ecosystem: Ecosystem,
  { bytes, codings }: { bytes: AsyncIterable<Uint8Array>; codings: string[] },
  reading: Reading,
): AsyncIterable<Passage> {
  const plain = decompress(decoded(bytes, codings), 'the index', ecosystem.maxBytes);
  return ecosystem.read(decodeStream(plain), reading);
}
