import { Readable, type PassThrough } from 'node:stream';
import { SemelError } from '../../errors.js';
import { byteLength } from '../../http/chunks.js';
import { redactUrl } from '../../http/url.js';
import type { Reply } from '../upstream/reply.js';
import type { Waiter } from './waiters.js';

/** A body without a length has outgrown its room. Its reply is still open, and the rest unread. */
export class Overflow extends SemelError {
  readonly reply: Reply;

  constructor(reply: Reply) {
    super(
      'disk-full',
      `${redactUrl(reply.url.href)} states no length, and has outgrown the cache's disk`,
      {
        hint: 'Free some space, or set SEMEL_CACHE_DIR to a larger disk.',
      },
    );
    this.reply = reply;
  }
}

/** Passes the rest of a body on to its readers without storing it, at the pace of the slowest. */
export function passOn(
  reply: Reply,
  readers: readonly PassThrough[],
  payer: Waiter | undefined,
  signal: AbortSignal,
): void {
  async function* chunks(): AsyncGenerator<Buffer> {
    for await (const batch of reply.batches(signal, () => 128 * 1024)) {
      payer?.statistics.count(redactUrl(reply.url.href), byteLength(batch));
      await payer?.share.carry(byteLength(batch), signal);
      yield* batch;
    }
  }
  const source = Readable.from(chunks(), { objectMode: false }).setMaxListeners(0);
  source.on('error', (error) => readers.forEach((reader) => reader.destroy(error)));
  for (const reader of readers) source.pipe(reader);
}
