import type { Connection } from './connection.js';

const MAX_CONNECTIONS_PER_FILE = 8;
const LARGE_FILE = 4 * 1024 * 1024;
/** Help is fetched if the rest would take longer than this: one figure for large files, one for any. */
const LONG_SECONDS = { large: 1.5, small: 6 };
const MEASURING_MS = 80;
const GROWTH = 1.1;

/** How many mirrors to use at once: one at first, and one more for as long as the total speed grows (RFC 6249 §7). */
export class Ramp {
  width = 1;
  #rateBefore = 0;
  #widenedAt = 0;
  /** Without growth the link is probably full. It is probed ever less often. */
  #pauseMs = 500;

  consider(running: readonly Connection[], missingBytes: number): void {
    const now = performance.now();
    const measured = running.every(({ firstByteAt = now }) => now - firstByteAt >= MEASURING_MS);
    if (running.length < this.width || this.width >= MAX_CONNECTIONS_PER_FILE || !measured) return;

    const rate = running.reduce((sum, { speed }) => sum + speed.rate, 0);
    // Of a file of unknown size, assume that a little is left: only a crawl then calls for help.
    const left = missingBytes === Infinity ? LARGE_FILE / 32 : missingBytes;
    if (left / rate < (left >= LARGE_FILE ? LONG_SECONDS.large : LONG_SECONDS.small)) return;
    if (rate < this.#rateBefore * GROWTH) {
      if (now - this.#widenedAt < this.#pauseMs) return;
      this.#pauseMs *= 3;
    }
    this.width++;
    this.#rateBefore = rate;
    this.#widenedAt = now;
  }
}
