const TICK_MS = 500;
/** The link's speed can be measured only while background work is unthrottled, which is allowed this often. */
const REMEASURE_MS = 9000;
/**
 * Less often beside a heavy client: measuring empties the sockets' buffers, and refilling them slows
 * that client.
 */
const REMEASURE_BESIDE_HEAVY_MS = 60_000;
/** Bytes a second that are not worth giving way to. */
const TRICKLE = 2 * 1024;
/** Clients are left this many times what they use, so that one who wants more soon has it. */
const HEADROOM = 3;
/** Background work keeps this part of what clients use, so that its servers do not hang up. */
const LEAST_SHARE = 1 / 16;

/** Bytes a second that could fill a slow link. */
const HEAVY = 128 * 1024;

/**
 * Beside many connections a client gets only a small part of the link, which hides how much it wants.
 * So background work first pauses for long enough that its buffers fill, even if the client stalls
 * briefly.
 */
const STAND_BACK_MS = { longest: 15_000, afterLastUse: 2000 };

/** Measures what clients take of the link, and so what is left for background work. */
export class LinkUsage {
  #tickAt = performance.now();
  #clientBytes = 0;
  #backgroundBytes = 0;
  #clientRate = 0;
  #capacity = 0;
  #measuredAt = -Infinity;
  #freeTicks = 0;
  /** When clients began to take more than a trickle from running background work, and when they last did. */
  readonly #spell = { since: -Infinity, lastAt: -Infinity };
  readonly #lastAt = { client: -Infinity, background: -Infinity };

  add(bytes: number, background: boolean): void {
    this.#tick();
    this.#lastAt[background ? 'background' : 'client'] = performance.now();
    if (background) this.#backgroundBytes += bytes;
    else this.#clientBytes += bytes;
  }

  /** Bytes a second. */
  get spareRate(): number {
    this.#tick();
    if (this.#standsBack) return TRICKLE;
    if (this.#isFree) return Infinity;
    return Math.max(this.#capacity - HEADROOM * this.#clientRate, LEAST_SHARE * this.#clientRate);
  }

  /** Clients leave background work less than half of the link. */
  get isBusy(): boolean {
    return this.spareRate < this.#capacity / 2;
  }

  /** Clients may be filling the link, and no background work has run lately to measure its speed. */
  get mayBeFull(): boolean {
    const now = performance.now();
    const isHeavy = Math.max(this.#clientRate, this.#clientBytes) >= HEAVY;
    const { client, background } = this.#lastAt;
    return isHeavy && now - client < TICK_MS / 2 && now - background > REMEASURE_MS;
  }

  get #standsBack(): boolean {
    const { since, lastAt } = this.#spell;
    return (
      this.#tickAt < Math.min(since + STAND_BACK_MS.longest, lastAt + STAND_BACK_MS.afterLastUse)
    );
  }

  get #isFree(): boolean {
    if (this.#standsBack) return false;
    const pause = this.#clientRate < HEAVY ? REMEASURE_MS : REMEASURE_BESIDE_HEAVY_MS;
    return this.#clientRate < TRICKLE || this.#tickAt - this.#measuredAt > pause;
  }

  #tick(): void {
    const now = performance.now();
    if (now - this.#tickAt < TICK_MS) return;
    const seconds = (now - this.#tickAt) / 1000;
    this.#freeTicks = this.#isFree && this.#backgroundBytes > 0 ? this.#freeTicks + 1 : 0;
    // The first free tick empties the sockets' buffers, which says nothing of the link.
    if (this.#freeTicks > 1) {
      this.#capacity = (this.#clientBytes + this.#backgroundBytes) / seconds;
      this.#measuredAt = this.#tickAt;
    }
    this.#clientRate = this.#clientBytes / seconds;
    if (this.#clientRate >= TRICKLE) {
      const isNew = now - this.#spell.lastAt > STAND_BACK_MS.afterLastUse;
      if (isNew && this.#capacity > 0 && this.#backgroundBytes > 0) this.#spell.since = now;
      this.#spell.lastAt = now;
    }
    this.#clientBytes = this.#backgroundBytes = 0;
    this.#tickAt = now;
  }
}
