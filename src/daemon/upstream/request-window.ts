import { DEFAULT_JOBS } from '../../protocol/fetch.js';

/** After a pause the next files may be of another size, so the window starts over. */
const IDLE_MS = 2000;
/** Below this round trip, a few requests at once keep any link busy. */
const NEAR_MS = 3;

/**
 * How many files to ask a host for at once, after TCP Vegas. While a response takes little more than
 * the shortest round trip, the link has room, and the window grows fourfold each round trip. When
 * responses queue, as large ones always do, it halves.
 */
export class RequestWindow {
  #size = DEFAULT_JOBS;
  #mostAtOnce = 0;
  #usedAt = -Infinity;

  get size(): number {
    return performance.now() - this.#usedAt > IDLE_MS ? DEFAULT_JOBS : this.#size;
  }

  noteRequest(atOnce: number): void {
    if (atOnce === 1 && this.size < this.#size) [this.#size, this.#mostAtOnce] = [DEFAULT_JOBS, 0];
    this.#mostAtOnce = Math.max(this.#mostAtOnce, atOnce);
    this.#usedAt = performance.now();
  }

  /** `endMs` runs from the request to the end of its response. */
  noteResponse(endMs: number, roundTrip: number, limit: number): void {
    if (endMs < 2 * roundTrip && roundTrip > NEAR_MS) this.#size += 3;
    else if (endMs > 3 * roundTrip) this.#size -= 0.5;
    // A window that nobody fills has shown nothing.
    this.#size = Math.max(DEFAULT_JOBS, Math.min(this.#size, limit, 4 * this.#mostAtOnce));
    this.#usedAt = performance.now();
  }
}
