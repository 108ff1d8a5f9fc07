import { setTimeout as sleep } from 'node:timers/promises';

/** How much unused rate may be made up for later. */
const BURST_MS = 100;
/** Bytes are paid for in slices, so that turns are of one size and a new rate applies at once. */
const SLICE = { seconds: 0.02, bytes: 64 * 1024 };

/** One rate, which its clients take turns at, however many downloads each of them has. */
export class RateLimit {
  readonly #rate: () => number;
  /** The latest slice of each client that is waiting. */
  readonly #turns = new Map<string, Promise<unknown>>();
  #paidUntil = performance.now();

  /** `rate` is in bytes a second, and may be Infinity. */
  constructor(rate: () => number) {
    this.#rate = rate;
  }

  /** Resolves when this many bytes may pass. */
  async pay(bytes: number, signal: AbortSignal, client = ''): Promise<void> {
    for (let left = bytes; left > 0 && this.#rate() < Infinity;) {
      const slice = Math.min(left, SLICE.bytes, Math.ceil(this.#rate() * SLICE.seconds));
      const spend = (): Promise<void> => this.#spend(slice, signal);
      const turn = this.#turns.get(client)?.then(spend, spend) ?? spend();
      this.#turns.set(client, turn);
      try {
        await turn;
      } finally {
        if (this.#turns.get(client) === turn) this.#turns.delete(client);
      }
      left -= slice;
    }
  }

  async #spend(bytes: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const now = performance.now();
    this.#paidUntil = Math.max(this.#paidUntil, now - BURST_MS) + (1000 * bytes) / this.#rate();
    if (this.#paidUntil > now) await sleep(this.#paidUntil - now, undefined, { signal });
  }
}
