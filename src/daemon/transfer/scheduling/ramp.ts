import type { Connection } from './connection.js';

const MAX_MIRRORS_AT_ONCE = 8;
const LARGE_FILE = 4 * 1024 * 1024;
/**
 * A connection is added if the rest would take longer than this: one figure for large files, one for
 * the others.
 */
const LONG_SECONDS = { large: 1.5, small: 6 };
/** A server that sends this many bytes a second on one connection is not holding it back. */
const FAST_CONNECTION = 48 * 1024 * 1024;
const MEASURING_MS = 80;
const GROWTH = 1.1;

export type Running = Pick<Connection, 'firstByteAt' | 'waitsForSource'> & {
  speed: { rate: number };
};

/** How many connections to use at once: one at first, and one more for as long as the total speed grows. */
export class Ramp {
  width = 1;
  /** One server has sent more over several connections than over one. */
  hasPaidOff = false;
  #rateBefore = 0;
  #changedAt = 0;
  #hasWidened = false;
  /** Without growth the link is probably full. It is probed ever less often. */
  #pauseMs = 500;

  /** With one connection to each of several mirrors (RFC 6249 §7). */
  consider(running: readonly Running[], missingBytes: number, now = performance.now()): void {
    const rate = this.#measure(running, now);
    if (rate === undefined || this.width >= MAX_MIRRORS_AT_ONCE) return;
    // No other mirror would help against a rate limit.
    if (running.length > 0 && !running.some((one) => one.waitsForSource)) return;
    // If the size is unknown, assume that little is left, so that only a very slow download gets
    // another connection.
    const left = missingBytes === Infinity ? LARGE_FILE / 32 : missingBytes;
    if (left / rate < (left >= LARGE_FILE ? LONG_SECONDS.large : LONG_SECONDS.small)) return;
    if (rate >= this.#rateBefore * GROWTH || this.#endsPause(now)) this.#widen(rate, now);
  }

  /** With all connections to one server. A connection that does not add to the speed is dropped. */
  considerOneServer(
    running: readonly Running[],
    { missingBytes, limit }: { missingBytes: number; limit: number },
    now = performance.now(),
  ): void {
    this.width = Math.min(this.width, limit);
    const rate = this.#measure(running, now);
    if (rate === undefined) return;
    // The last connection must have brought a good part of what each of the others does.
    const hasGrown = rate >= this.#rateBefore * (1 + 0.4 / Math.max(1, this.width - 1));
    this.hasPaidOff ||= hasGrown && this.width > 1;
    if (hasGrown) this.#hasWidened = false;
    else if (!this.#endsPause(now)) return;

    const isLong = missingBytes >= LARGE_FILE && missingBytes / rate >= LONG_SECONDS.large;
    const isHeldBack =
      rate / running.length < FAST_CONNECTION && running.every((one) => one.waitsForSource);
    if (this.#hasWidened) this.#narrow(now);
    else if (isLong && isHeldBack && this.width < limit) this.#widen(rate, now);
  }

  /** The total speed, once every connection is there and has run for a moment. */
  #measure(running: readonly Running[], now: number): number | undefined {
    const isMeasured = running.every(({ firstByteAt = now }) => now - firstByteAt >= MEASURING_MS);
    if (running.length < this.width || !isMeasured) return undefined;
    return running.reduce((sum, { speed }) => sum + speed.rate, 0);
  }

  #endsPause(now: number): boolean {
    if (now - this.#changedAt < this.#pauseMs) return false;
    this.#pauseMs *= 3;
    return true;
  }

  #widen(rate: number, now: number): void {
    this.width++;
    this.#hasWidened = true;
    this.#rateBefore = rate;
    this.#changedAt = now;
  }

  #narrow(now: number): void {
    this.width = Math.max(1, this.width - 1);
    this.#hasWidened = false;
    this.#changedAt = now;
  }
}
