import type { SemelError } from '../../errors.js';

const FIRST_PAUSE_MS = 60_000;
const LONGEST_PAUSE_MS = 15 * 60_000;

/** A circuit breaker: after a failure the bucket is left alone, for twice as long each time in a row. */
export class Breaker {
  readonly #now: () => number;
  #failure: SemelError | undefined;
  #openUntil = 0;
  #trips = 0;

  constructor(now: () => number) {
    this.#now = now;
  }

  /** The failure that opened it, for as long as it is open. */
  get failure(): SemelError | undefined {
    return this.pauseMs > 0 ? this.#failure : undefined;
  }

  get pauseMs(): number {
    return Math.max(0, this.#openUntil - this.#now());
  }

  /** How often it has opened since the last success. */
  get trips(): number {
    return this.#trips;
  }

  /** False if it is open already: requests that fail together count as one failure. */
  trip(failure: SemelError): boolean {
    if (this.failure) return false;
    this.#failure = failure;
    this.#openUntil = this.#now() + Math.min(FIRST_PAUSE_MS * 2 ** this.#trips++, LONGEST_PAUSE_MS);
    return true;
  }

  noteSuccess(): void {
    if (!this.failure) this.#trips = 0;
  }

  /** For a user who asks for another try now. */
  close(): void {
    this.#openUntil = 0;
  }
}
