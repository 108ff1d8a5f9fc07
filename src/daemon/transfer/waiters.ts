import type { PassThrough } from 'node:stream';
import { intersect, union, type Extents, type Span } from '../../http/extents.js';
import { redactUrl } from '../../http/url.js';
import type { Reuse } from '../../protocol/fetch.js';
import type { Assembly } from './assembly.js';
import type { Retry, Statistics } from './statistics.js';

/** Resolves when this many bytes may pass. */
export type Throttle = (bytes: number, signal: AbortSignal) => Promise<void>;

/** One client's part of the link. Whatever is downloaded for it passes here. */
export interface LinkShare {
  readonly isLimited: () => boolean;
  /** Undefined if the bytes may pass at once. */
  carry(bytes: number, signal: AbortSignal): Promise<void> | undefined;
}

/** Someone who waits on a transfer. */
export interface Waiter {
  readonly wanted: Extents;
  readonly statistics: Statistics;
  readonly share: LinkShare;
  readonly throttle: Throttle | undefined;
  /** It is background work, which leaves the link to other requests. */
  readonly background: boolean;
  /** It reads the body once from start to end, and so needs no file of it. */
  readonly streams: boolean;
  /** Takes the bytes from `offset` on through the stream that it returns. */
  bypassStore(offset: number): PassThrough;
  /** Bytes that could be read before have turned out wrong. */
  noteReplaced(span: Span): void;
}

/** Everyone who waits on one transfer, and what they want between them. */
export class Waiters extends Set<Waiter> {
  readonly #assembly: Assembly;

  constructor(assembly: Assembly) {
    super();
    this.#assembly = assembly;
  }

  /** For each waiter that lacks any, the bytes that it lacks and that are to be fetched. */
  get lacks(): Extents[] {
    return [...this]
      .map(({ wanted }) => this.#assembly.toFetch(wanted))
      .filter((extents) => extents.length > 0);
  }

  get missing(): Extents {
    return union(...this.lacks);
  }

  get readInOrder(): boolean {
    return !this.#assembly.awaitsCopies;
  }

  get wantWhole(): boolean {
    return [...this].some(({ wanted }) => this.#assembly.isWhole(wanted));
  }

  /** One waiter without a throttle frees the transfer of all throttles. */
  get areThrottled(): boolean {
    return [...this].every(({ throttle }) => throttle);
  }

  /** Asked for each batch, since a reload may bring a limit. */
  get areSlowed(): boolean {
    return [...this].every(({ throttle, share }) => throttle ?? share.isLimited());
  }

  need(span: Span): boolean {
    return this.lacks.some((lack) => intersect([span], lack).length > 0);
  }

  noteRetry(retry: Retry | undefined): void {
    for (const { statistics } of this) statistics.retry = retry;
  }

  noteReuse(reused: Reuse): void {
    for (const { statistics } of this) statistics.reused = reused;
  }

  warn(warning: string): void {
    for (const { statistics } of this) statistics.warn(warning);
  }

  blame(server: string): void {
    for (const { statistics } of this) statistics.blame(redactUrl(server));
  }
}
