import { hasCode } from '../../errors.js';
import { intersect, union, type Extents, type Span } from '../../http/extents.js';
import { redactUrl } from '../../http/url.js';
import type { Assembly, Sender } from './assembly.js';
import type { Connection, ConnectionHost, Opened } from './connection.js';
import type { Expectation } from './expectation.js';
import { changed, webPage } from './failure.js';
import { isWebPage, type Placement } from './placement.js';
import type { Reply } from './reply.js';
import { SourcePool } from './source-pool.js';
import { vet, wrongSize } from './vetting.js';
import type { Waiter } from './waiter.js';

/** What the parts of one transfer share. */
export interface Workshop {
  assembly: Assembly;
  expectation: Expectation;
  pool: SourcePool;
  waiters: Set<Waiter>;
  connections: Set<Connection>;
  /** For each waiter, the bytes that it still lacks. */
  lacks(): Extents[];
  /** A reply of this file has arrived. */
  accepted(reply: Reply, version: string, server: string): void;
}

/** The door of a transfer: which replies are let in, and where their bytes go. */
export class Intake implements ConnectionHost {
  readonly #shop: Workshop;

  constructor(shop: Workshop) {
    this.#shop = shop;
  }

  async open(connection: Connection, signal: AbortSignal): Promise<Opened> {
    const { expectation, pool } = this.#shop;
    const { source, position: start, end } = connection;
    const toTheEnd = end >= this.#shop.assembly.whole.end;
    connection.ranged = !source.lacksRanges && !(start === 0 && toTheEnd);
    const span = connection.ranged ? { start, end: toTheEnd ? Infinity : end } : undefined;
    const reply = await source.open(span, { expectation, condemned: pool.condemned, signal });
    return { reply, version: source.versionOf(reply) };
  }

  admit(connection: Connection, { reply, version }: Opened, placement: Placement): boolean {
    const { assembly, expectation, pool } = this.#shop;
    const { source } = connection;
    source.noteReply(reply);
    try {
      vet(reply, placement, expectation);
    } catch (error) {
      const isOwnWord =
        source.url.href === reply.url.href &&
        expectation.claims.every(({ author }) => author === 'header');
      throw hasCode(error, 'digest-mismatch') && isOwnWord && pool.all.length === 1
        ? changed()
        : error;
    }
    if (!this.#fits(connection, { reply, version }, placement)) return false;

    if (connection.ranged) source.noteRanges(!placement.isWhole);
    const resendsHeld = placement.isWhole && connection.position > 0;
    if (resendsHeld && connection.ranged && SourcePool.promisesRanges(pool.usable)) return false;
    if (placement.size !== undefined) assembly.sizeIsGuess = false;
    assembly.partial.size ??= placement.size;
    assembly.coding = placement.coding;
    this.#shop.accepted(reply, version, source.server);
    return true;
  }

  /** A newcomer that delivers wins its bytes from whoever else was on the way to them. */
  takeOver(newcomer: Connection): void {
    for (const other of this.#shop.connections) {
      if (other === newcomer || intersect([other.remaining], [newcomer.remaining]).length === 0)
        continue;
      const isAhead = other.position > newcomer.position;
      if (isAhead && !other.isStalled && !newcomer.source.lacksRanges)
        newcomer.endAt(other.position);
      else other.endAt(newcomer.position);
    }
  }

  needs(span: Span): boolean {
    return span.start < span.end && intersect([span], union(...this.#shop.lacks())).length > 0;
  }

  isThrottled(): boolean {
    return [...this.#shop.waiters].every(({ throttle }) => throttle);
  }

  async deliver(
    connection: Connection,
    chunks: Buffer[],
    sender: Sender,
    received: number,
  ): Promise<number> {
    const { assembly, expectation, pool, waiters } = this.#shop;
    const { source, position, signal } = connection;
    const payer = pool.sponsorOf(source) ?? [...waiters][0];
    payer?.tally.count(redactUrl(source.server), received);
    const sizes = [
      expectation.size ?? Infinity,
      ...(expectation.alternates ?? []).map(({ size }) => size ?? Infinity),
    ];
    const limit = assembly.coding ? Infinity : Math.max(...sizes);
    if (position > limit && source.lastReply) throw wrongSize(source.lastReply, position, limit);
    // One waiter without a throttle frees the transfer of all throttles.
    const pacer = [...waiters].find(({ background }) => !background) ?? payer;
    if (this.isThrottled()) await pacer?.throttle?.(received, signal);
    return assembly.write(position, chunks, sender);
  }

  reachedEnd(size: number, { closeDelimited }: Placement): void {
    const { assembly } = this.#shop;
    const { partial } = assembly;
    if (partial.size !== undefined || (partial.extents.at(-1)?.end ?? 0) > size) return;
    partial.size = size;
    assembly.sizeIsGuess = closeDelimited;
  }

  /** Whether a reply may be joined to what is held. Under a digest, one that may not is set aside. */
  #fits({ source }: Connection, { reply, version }: Opened, { size, coding }: Placement): boolean {
    const { assembly, expectation } = this.#shop;
    const { partial } = assembly;
    const heldEnd = partial.extents.at(-1)?.end ?? 0;
    const sameSize = size === undefined || (size === (partial.size ?? size) && size >= heldEnd);
    const sameShape = sameSize && coding === (assembly.coding ?? coding);
    if (sameShape && (expectation.claims.length > 0 || version === partial.version)) return true;
    if (isWebPage(reply.head) && !sameSize) throw webPage(reply.url);
    if (expectation.claims.length === 0) throw changed();
    source.setAside = true;
    source.lastFailure = wrongSize(reply, size ?? 0, partial.size ?? 0);
    return false;
  }
}
