import type { NetworkSettings } from '../../../protocol/fetch.js';
import { SourceFailure } from '../../upstream/failure.js';
import { MAX_RETRY_AFTER_MS } from '../../upstream/hosts.js';

const DEFAULT_RETRIES = 5;
const OUTAGE_MS = 10 * 60_000;
const FIRST_DELAY_MS = 200;
const LONGEST_DELAY_MS = 10_000;

export interface RetryPolicy {
  /** How many failures in a row are followed by another try. */
  retries: number;
  /** Whether a server is tried again although it has never answered. */
  retriesUnreachable: boolean;
  /** Once it has sent bytes, how long a server that has gone is tried when no other is left. */
  outageMs?: number;
}

/** For a source of which no request may be made: nothing would tell a second response's version. */
export const NO_REQUESTS: RetryPolicy = { retries: -1, retriesUnreachable: false };

/** A download is `patient`. A proxy client would rather hear of a failure, and has retries of its own. */
export function retryPolicy(
  { retries }: Pick<NetworkSettings, 'retries'>,
  { patient }: { patient: boolean },
): RetryPolicy {
  const outageMs = patient && retries === undefined ? OUTAGE_MS : 0;
  return { retries: retries ?? DEFAULT_RETRIES, retriesUnreachable: patient, outageMs };
}

/** How often one URL may fail in a row, and when it may be tried again. */
export class RetryBudget {
  failures = 0;
  /** On the clock of `performance.now()`. */
  readyAt = 0;
  #spent = false;
  #extensions = 0;
  /** The first of the failures in a row, if they all look like an outage. */
  #goneSince: number | undefined;

  constructor(private readonly retries: number) {}

  get isSpent(): boolean {
    return this.#spent || this.failures > this.retries + this.#extensions;
  }

  refill(): void {
    this.failures = this.#extensions = 0;
    this.#goneSince = undefined;
  }

  spend(): void {
    this.#spent = true;
    this.#goneSince = undefined;
  }

  /**
   * Counts a failure. If `redirected`, it was the target's, and the URL may name a better mirror when
   * asked again.
   */
  charge(failure: Error, redirected: boolean, now = performance.now()): void {
    const isOfSource = failure instanceof SourceFailure;
    const mayPass = isOfSource && (failure.retryAfterMs ?? 0) <= MAX_RETRY_AFTER_MS;
    // Any network error counts, since without a network even name lookups fail.
    const isOutage =
      mayPass &&
      (failure.code === 'network' ||
        (failure.transient && ['timeout', 'http-status'].includes(failure.code)));
    this.#goneSince = isOutage ? (this.#goneSince ?? now) : undefined;
    this.readyAt = 0;
    if (isOutage || (mayPass && failure.transient))
      this.readyAt = now + Math.min(FIRST_DELAY_MS * 2 ** this.failures, LONGEST_DELAY_MS);
    if (mayPass && failure.transient) this.failures++;
    else if (redirected) this.failures += 2;
    else {
      this.failures++;
      this.#spent = true;
    }
  }

  /** Grants one more try to a server that has been gone for less than `outageMs`. */
  extend(outageMs: number, now = performance.now()): boolean {
    if (this.#goneSince === undefined || now - this.#goneSince >= outageMs) return false;
    this.#spent = false;
    this.#extensions = this.failures - this.retries;
    return true;
  }
}
