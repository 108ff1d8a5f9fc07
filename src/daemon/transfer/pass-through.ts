import { Readable, type PassThrough } from 'node:stream';
import { SemelError } from '../../errors.js';
import { redactUrl } from '../../http/url.js';
import type { Reply } from '../upstream/reply.js';
import type { Statistics } from './statistics.js';
import type { LinkShare, Throttle } from './waiters.js';

/** Small, because a slow reader leaves this much waiting in memory. */
const BATCH_BYTES = 128 * 1024;

/** The request whose statistics and rate limits a body counts against. */
interface Reader {
  statistics: Statistics;
  signal: AbortSignal;
  throttle?: Throttle;
  /** The URL to count the bytes under, if not the reply's. */
  source?: string;
}

/** Reads a body that is not stored. Its bytes are counted and rate-limited like those of a download. */
export async function* chunksOf(
  reply: Reply,
  share: LinkShare,
  { statistics, signal, throttle, source = redactUrl(reply.url.href) }: Reader,
): AsyncGenerator<Buffer> {
  for await (const batch of reply.batches(signal, () => BATCH_BYTES)) {
    for (const chunk of batch) {
      statistics.count(source, chunk.length);
      if (throttle) await throttle(chunk.length, signal);
      await share.carry(chunk.length, signal);
      yield chunk;
    }
  }
}

/** A body without a length has outgrown its room. Its reply is still open, and the rest unread. */
export class Overflow extends SemelError {
  constructor(readonly reply: Reply) {
    const problem = `${redactUrl(reply.url.href)} states no length, and has outgrown the cache's disk`;
    super('disk-full', problem, {
      hint: 'Free some space, or set SEMEL_CACHE_DIR to a larger disk.',
    });
  }
}

/** Sends the same chunks to every reader, at the pace of the slowest. */
export function tee(chunks: AsyncIterable<Buffer>, readers: readonly PassThrough[]): void {
  const source = Readable.from(chunks, { objectMode: false }).setMaxListeners(0);
  source.on('error', (error) => readers.forEach((reader) => reader.destroy(error)));
  for (const reader of readers) source.pipe(reader);
}
