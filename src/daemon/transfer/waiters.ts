import { intersect, subtract, union, type Extents, type Span } from '../../http/extents.js';
import { redactUrl } from '../../http/url.js';
import type { Reuse } from '../../protocol/fetch.js';
import type { Assembly } from './assembly.js';
import type { Retry } from './statistics.js';
import type { Waiter } from './waiter.js';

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
      .map(({ wanted }) => subtract(this.#assembly.lacking(wanted), this.#assembly.deferred))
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
    return span.start < span.end && intersect([span], this.missing).length > 0;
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
