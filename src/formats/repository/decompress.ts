import { pipeline } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import * as xz from 'xz-decompress';
import { messageOf, SemelError } from '../../errors.js';
import { peek } from '../peek.js';
import { badIndex } from './listing.js';
import { unzstd } from './zstd.js';

/** Fedora's primary.xml is under a tenth of this. */
const MAX_DECOMPRESSED_BYTES = 2 * 1024 ** 3;
const BYTES_PER_TURN = 256 * 1024;

// A UMD bundle, whose exports some loaders put under `default` and others do not.
const { XzReadableStream } = { ...xz, ...xz.default };

type Bytes = AsyncIterable<Uint8Array>;

const CODINGS: { name: string; magic: RegExp; decode?: (input: Bytes) => Bytes }[] = [
  { name: 'gzip', magic: /^1f8b/, decode: gunzip },
  { name: 'xz', magic: /^fd377a585a00/, decode: unxz },
  { name: 'zstd', magic: /^(28b52ffd|5.2a4d18)/, decode: unzstd },
  { name: 'bzip2', magic: /^425a683/ },
  { name: 'lz4', magic: /^04224d18/ },
  { name: 'zchunk', magic: /^005a434b31/ },
];

/** Goes by the first bytes, since a by-hash path has no extension. Plain input passes through. */
export async function* decompress(
  input: Bytes,
  origin: string,
  maxBytes = MAX_DECOMPRESSED_BYTES,
): AsyncGenerator<Uint8Array> {
  const { start, whole } = await peek(input, 6);
  const coding = CODINGS.find(({ magic }) => magic.test(start.toString('hex', 0, 6)));
  let total = 0;
  let pausedAt = 0;
  try {
    for await (const chunk of coding?.decode?.(whole) ?? whole) {
      if (coding && !coding.decode) throw badIndex(origin, `${coding.name} is not supported`);
      total += chunk.length;
      if (total > maxBytes) throw badIndex(origin, `it unpacks to over ${maxBytes} bytes`);
      yield chunk;
      // Unpacking and parsing never wait for anything, so they would starve the event loop.
      if (total - pausedAt < BYTES_PER_TURN) continue;
      pausedAt = total;
      await nextTurn();
    }
  } catch (error) {
    if (error instanceof SemelError || !coding) throw error;
    throw badIndex(
      origin,
      `its ${coding.name} data is damaged, cut short or unsupported (${messageOf(error)})`,
    );
  }
}

function gunzip(input: Bytes): Bytes {
  // A failure reaches the reader through the last stream, so the callback has nothing to do.
  return pipeline(input, createGunzip({ chunkSize: 64 * 1024 }), () => undefined);
}

/** The library unpacks one stream at a time: finish or close one before waiting on another. */
async function* unxz(input: Bytes): Bytes {
  const iterator = input[Symbol.asyncIterator]();
  const source = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const next = await iterator.next();
      if (next.done) controller.close();
      else controller.enqueue(next.value);
    },
  });
  try {
    yield* new XzReadableStream(source);
  } catch (error) {
    // XZ_MEMLIMIT_ERROR, which the library reports by its number alone.
    if (!messageOf(error).endsWith('error code 4')) throw error;
    throw new Error('the dictionary is over 64 MiB', { cause: error });
  } finally {
    await iterator.return?.();
  }
}
