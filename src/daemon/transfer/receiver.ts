import { byteLength, freeChunks, sliceChunks } from '../../http/chunks.js';
import { subtract, type Extents } from '../../http/extents.js';
import { redactUrl } from '../../http/url.js';
import type { Space } from '../store/files/eviction.js';
import { badResponse, SourceFailure } from '../upstream/failure.js';
import type { Assembly } from './assembly.js';
import { largestSize } from './expectation.js';
import { Overflow } from './pass-through.js';
import type { Connection } from './scheduling/connection.js';
import type { Opened } from './sources/byte-source.js';
import { SourcePool } from './sources/source-pool.js';
import { place, refusesRanges, type Placement } from './verifying/placement.js';
import { checkEnd, checkResponse, wrongSize } from './verifying/response-check.js';
import type { Waiters } from './waiters.js';

/** Under a throttle, the network must not run far ahead of it. */
const THROTTLED_BATCH_BYTES = 64 * 1024;

/** Does the I/O of a transfer's connections: asks, checks the response, and writes its bytes. */
export class Receiver {
  constructor(
    private readonly assembly: Assembly,
    private readonly sources: SourcePool,
    private readonly waiters: Waiters,
    private readonly space: Space,
  ) {}

  /** `given` is a response that miss.ts has already received. */
  async receive(connection: Connection, given?: Opened): Promise<void> {
    const opened = given ?? (await this.#open(connection));
    const { reply } = opened;
    const start = connection.position;
    const heldBefore = this.assembly.partial.extents;
    let isHandedOver = false;
    try {
      const placement = place(reply.head, reply.url);
      if (!this.#admit(connection, opened, placement)) return;
      const { span, isWhole } = placement;
      connection.position = span.start;
      connection.end = isWhole ? span.end : Math.min(connection.end, span.end);
      const ended = await this.#pump(connection, opened).finally(async () => {
        const received = { start: span.start, end: connection.position };
        if (reply.isMisframed) await this.#takeBack(connection, subtract([received], heldBefore));
      });
      if (ended && isWhole) {
        checkEnd(this.assembly, connection, reply, placement);
        return;
      }
      // A reply that neither brings its first byte nor anything new would be asked for again for ever.
      const missedStart = span.start > start || connection.position <= start;
      if (connection.gained === 0 && missedStart && this.waiters.need({ start, end: start + 1 }))
        throw badResponse(reply.url, 'the server sent other bytes than were asked for');
    } catch (error) {
      isHandedOver = error instanceof Overflow;
      throw error;
    } finally {
      if (!isHandedOver) reply.close();
    }
  }

  async #open(connection: Connection): Promise<Opened> {
    const { whole } = this.assembly;
    const { source, position, end } = connection;
    const start = source.described.overlaps ? this.assembly.overlapBefore(position) : position;
    const toTheEnd = end >= whole.end;
    if (!source.lacksRanges && !(start === 0 && toTheEnd)) {
      const openEnd = source.needsClosedRanges ? whole.end : Infinity;
      connection.range = { start, end: toTheEnd ? openEnd : end };
    }
    try {
      return await this.#ask(connection);
    } catch (error) {
      const isPastEnd = error instanceof SourceFailure && error.status === 416;
      if (!isPastEnd || connection.range?.end !== Infinity || whole.end !== Infinity) throw error;
      // A body of no stated length may have been cut at its very end. Its last byte brings the size.
      connection.range = { start: start - 1, end: Infinity };
      return this.#ask(connection);
    }
  }

  #ask({ source, range, signal, extra }: Connection): Promise<Opened> {
    const { expectation } = this.assembly;
    return source.open(range, { expectation, banned: this.sources.banned, signal, extra });
  }

  /** Throws if the response is not of this file. False if it is not worth reading. */
  #admit(connection: Connection, opened: Opened, placement: Placement): boolean {
    const { source, range, position, extra } = connection;
    const { url, head, credentialed } = opened.reply;
    source.aimAt(url);
    const isOnlySource = this.sources.all.length === 1;
    if (!checkResponse(this.assembly, source, { ...opened, placement, isOnlySource })) return false;
    if (source.described.overlaps) this.assembly.expectOverlap(placement.span.start);
    if (placement.isWhole || placement.coding || placement.size === undefined)
      this.assembly.deferred = [];
    source.statedSize = placement.size ?? source.statedSize;
    source.lastReply = { url, head };
    if (range || !placement.isWhole) source.noteRanges(!placement.isWhole);
    const resendsHeld = placement.isWhole && range && position > 0;
    if (resendsHeld && (extra || SourcePool.promisesRanges(this.sources.usable))) return false;
    source.splittable = placement.size !== undefined && !placement.coding && !refusesRanges(head);
    this.assembly.accept(
      source.server,
      { url, head, credentialed, version: opened.version },
      placement,
    );
    return true;
  }

  /** True if the body ended; false if the rest of it is not needed. */
  async #pump(connection: Connection, opened: Opened): Promise<boolean> {
    const batchLimit = (): number | undefined =>
      this.waiters.areSlowed ? THROTTLED_BATCH_BYTES : undefined;
    for await (const batch of opened.reply.batches(connection.signal, batchLimit)) {
      const received = byteLength(batch);
      connection.noteArrival(received);
      const chunks = sliceChunks(batch, 0, connection.end - connection.position);
      const isLast = connection.hangsUpAfter(received);
      if (isLast) opened.reply.close();
      await this.#charge(connection, received);
      connection.advance(byteLength(chunks), await this.#write(connection, opened, chunks));
      // The reply still looks at the last one.
      freeChunks(batch.slice(0, -1));
      const isBanned = this.sources.banned.has(connection.source.server);
      if (isLast || isBanned || !this.waiters.need(connection.remaining)) return false;
      if (this.#isOverflowing(connection)) throw new Overflow(opened.reply);
    }
    return true;
  }

  /** A body without a length may never end. Only one that is wanted as a file may go past `max_size`. */
  #isOverflowing({ position }: Connection): boolean {
    const { partial, expectation } = this.assembly;
    if (
      partial.size !== undefined ||
      expectation.claims.length > 0 ||
      position !== partial.heldBytes
    )
      return false;
    const areStreaming = [...this.waiters].every(({ streams }) => streams);
    return (areStreaming && this.space.areStreamsOverMaxSize) || this.space.areStreamsOverMinFree;
  }

  /** Bytes that cannot be trusted are no progress, and nothing may be joined to them. */
  async #takeBack(connection: Connection, written: Extents): Promise<void> {
    const assembly = this.assembly;
    // Piece hashes tell the good ones from the bad.
    if (assembly.checksPieces) return;
    connection.gained = 0;
    for (const span of written) assembly.noteReplaced(span);
    await Promise.all(written.map((span) => assembly.drop(span)));
  }

  /**
   * Counts the bytes for the waiter that brought their source, and paces them as a foreground
   * waiter's if there is one.
   */
  async #charge({ source, signal }: Connection, bytes: number): Promise<void> {
    const waiters = [...this.waiters];
    this.waiters.noteRetry(undefined);
    const payer = this.sources.firstWaiterOf(source) ?? waiters[0];
    payer?.statistics.count(redactUrl(source.server), bytes, source.described.countsTowards);
    const pacer = waiters.find(({ background }) => !background) ?? payer;
    if (this.waiters.areThrottled) await pacer?.throttle?.(bytes, signal);
    await pacer?.share.carry(bytes, signal);
  }

  async #write(
    { source, position }: Connection,
    opened: Opened,
    chunks: Buffer[],
  ): Promise<number> {
    const { reply, version } = opened;
    const limit = largestSize(this.assembly.expectation);
    if (!this.assembly.coding && position > limit) throw wrongSize(reply, position, limit);
    const { server, barred, described } = source;
    if (described.overlaps) await this.assembly.confirm(position, chunks);
    const credentialed = reply.credentialed || described.private;
    const sender = { server, version, barred, credentialed, withheld: described.withheld ?? false };
    return this.assembly.write(position, chunks, sender);
  }
}
