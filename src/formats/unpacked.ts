import { pipeline, type Transform } from 'node:stream';
import * as zlib from 'node:zlib';
import { messageOf, orNothing, SemelError } from '../errors.js';
import { peek } from './peek.js';
import { formatSize } from './units.js';

const MAX_UNPACKED_BYTES = 256 * 1024 * 1024;
const SNIFFED_BYTES = 64;

type Bytes = AsyncIterable<Uint8Array>;

interface Coding {
  name: string;
  fits(start: Buffer): boolean;
  decode(input: Bytes): Bytes;
}

const startsWith = (magic: RegExp) => (start: Buffer) => magic.test(start.toString('hex', 0, 4));

/** Every `Content-Encoding` that servers use. */
const CODINGS: Coding[] = [
  { name: 'gzip', fits: startsWith(/^1f8b/), decode: through(zlib.createGunzip) },
  { name: 'deflate', fits: startsWith(/^78(01|5e|9c|da)/), decode: through(zlib.createInflate) },
  { name: 'zstd', fits: startsWith(/^28b52ffd/), decode: unzstd },
  { name: 'Brotli', fits: isBrotli, decode: through(zlib.createBrotliDecompress) },
];

/**
 * A text, even if a server compressed it unasked. It goes by the first bytes, since the header is
 * gone once such a file has been saved or piped. Plain text passes through.
 */
export async function* unpacked(input: Bytes, origin: string): AsyncGenerator<Uint8Array> {
  const { start, whole } = await peek(input, SNIFFED_BYTES);
  const coding = isText(start) ? undefined : CODINGS.find((one) => one.fits(start));
  if (!coding) {
    yield* whole;
    return;
  }
  const refuse = (why: string, cause?: unknown): SemelError =>
    new SemelError('bad-input', `${origin} is compressed with ${coding.name}, and ${why}`, {
      hint: 'Check that it is the right file, and that all of it arrived.',
      cause,
    });
  let total = 0;
  try {
    for await (const chunk of coding.decode(whole)) {
      total += chunk.length;
      if (total > MAX_UNPACKED_BYTES)
        throw refuse(`unpacks to over ${formatSize(MAX_UNPACKED_BYTES)}`);
      yield chunk;
    }
  } catch (error) {
    throw error instanceof SemelError ? error : refuse(`is damaged (${messageOf(error)})`, error);
  }
}

/** In any encoding that `decodeText` reads, or refuses by name. Compressed data has control characters early on. */
function isText(start: Buffer): boolean {
  const opening = start.subarray(0, SNIFFED_BYTES);
  const isUtf16 = /^(fffe|feff|..00..00|00..00..)/.test(opening.toString('hex', 0, 4));
  return isUtf16 || opening.every((byte) => byte >= 0x20 || (byte >= 0x09 && byte <= 0x0d));
}

/** Brotli has no magic number, so the only way to tell is to try. */
function isBrotli(start: Buffer): boolean {
  const options = { finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH, maxOutputLength: 2 ** 24 };
  const text = orNothing(() =>
    zlib.brotliDecompressSync(start.subarray(0, SNIFFED_BYTES), options),
  );
  return text !== undefined && isText(text);
}

export function through(create: () => Transform): (input: Bytes) => Bytes {
  // A failure reaches the reader through the last stream, so the callback has nothing to do.
  return (input) => pipeline(input, create(), () => undefined);
}

export async function* unzstd(input: Bytes): Bytes {
  yield* (await import('./repository/zstd.js')).unzstd(input);
}
