import { LRUCache } from 'lru-cache';
import { DEFAULT_JOBS, MAX_JOBS } from '../../protocol/fetch.js';
import { Condition } from '../condition.js';

const MAX_HTTP1_CONNECTIONS = 32;
export const MAX_HTTP2_CONNECTIONS = 4;
/** A server that asks for a longer pause than this is given up on instead. */
export const MAX_RETRY_AFTER_MS = 120_000;
/** A host that has left a request unanswered for this long is asked last, for a while. */
const SLOW_MS = 1000;
const SLOW_MEMORY_MS = 60_000;
/** Short enough that two such waits fit into pacman's timeout of 10 s. */
const PATIENCE_MS = 3000;
const MAX_PATIENCE_MS = 20_000;
/** A silent host that nobody has asked for this long gets a fresh chance. */
const SILENCE_MEMORY_MS = 5 * 60_000;
/** While requests wait behind long downloads, a lowered limit is raised by one this often. */
const PROBE_MS = 5000;
/** More than a satellite link takes. Any longer delay is the server's own, and not distance. */
const MAX_ROUND_TRIP_MS = 1000;
const HTTP2_MEMORY_MS = 60 * 60_000;
const MEMORY_MS = 10 * 60_000;
/** After a pause the next files may be of another size, so the window starts over. */
const IDLE_MS = 2000;
/** Below this round trip, a few requests at once keep any link busy. */
const NEAR_MS = 3;

/** What all jobs have learnt of one origin, and how many of them are talking to it. */
export class Host {
  ignoresRanges = false;
  /** Two requests for one file have had different validators, as from servers behind one name. */
  variesValidators = false;
  /** How long it may take to start answering when there is another mirror or a held copy. It grows if the host is only slow. */
  patienceMs = PATIENCE_MS;
  /** The requests under way that only ask whether it answers, and when the last began. */
  readonly probes = { open: 0, startedAt: -Infinity };
  /** On one HTTP/2 connection, as its settings say. */
  maxStreams = 0;
  readonly window = new RequestWindow();
  #avoidsHttp2Until = 0;
  #shortestAnswerMs = Infinity;
  #active = 0;
  /** Set once it has turned a request away. */
  #limit = Infinity;
  #limitedAt = 0;
  /** It refused a request when it had no other, so it was down and not limiting connections. */
  #wasDown = false;
  #pausedUntil = 0;
  #slowUntil = 0;
  #silentUntil = 0;
  /** When it last answered each of a few commands. */
  readonly #answered = new LRUCache<string, number>({ max: 16 });
  readonly #freed = new Condition();

  get isPaused(): boolean {
    return performance.now() < this.#pausedUntil;
  }

  /** It is paused, silent or slow, so it is tried last among mirrors. */
  get isShunned(): boolean {
    return this.isPaused || this.isSilent || performance.now() < this.#slowUntil;
  }

  /** It has outlasted `patienceMs`, so that a held copy may stand in without waiting for it again. */
  get isSilent(): boolean {
    return performance.now() < this.#silentUntil;
  }

  /** Its shortest time to first byte, which may include a handshake. Zero until it has answered. */
  get roundTripMs(): number {
    return this.#shortestAnswerMs === Infinity ? 0 : this.#shortestAnswerMs;
  }

  /** Lengthens a timeout for a distant host, since a new connection alone takes up to four round trips. */
  stretch(milliseconds: number): number {
    return Math.max(milliseconds, 5 * Math.min(this.roundTripMs, MAX_ROUND_TRIP_MS));
  }

  get mayUseHttp2(): boolean {
    return performance.now() >= this.#avoidsHttp2Until;
  }

  /** Its HTTP/2 has failed. */
  avoidHttp2(): void {
    this.#avoidsHttp2Until = performance.now() + HTTP2_MEMORY_MS;
  }

  /** How many requests it may have at once, if they may share connections or if they may not. */
  limitFor(mayMultiplex: boolean): number {
    const streams = mayMultiplex && this.mayUseHttp2 ? MAX_HTTP2_CONNECTIONS * this.maxStreams : 0;
    return Math.min(Math.floor(this.#limit), MAX_JOBS, Math.max(MAX_HTTP1_CONNECTIONS, streams));
  }

  /** It has more requests than it could have connections of HTTP/1.1. */
  get isMultiplexed(): boolean {
    return this.#active > MAX_HTTP1_CONNECTIONS;
  }

  hasFreeTurn(mayMultiplex = false): boolean {
    return !this.isPaused && this.#active < this.limitFor(mayMultiplex);
  }

  /** Each answer raises a lowered limit a little. */
  noteAnswer(afterMs: number, batch?: string): void {
    this.#shortestAnswerMs = Math.min(this.#shortestAnswerMs, afterMs);
    if (batch !== undefined) this.#answered.set(batch, performance.now());
    this.#slowUntil = this.#silentUntil = 0;
    this.#raiseLimit(this.#wasDown ? Infinity : 0.05);
    this.#wasDown = false;
  }

  lastAnswerTo(batch: string | undefined): number | undefined {
    return batch === undefined ? undefined : this.#answered.get(batch);
  }

  noteNoAnswer(askedAt: number): void {
    const now = performance.now();
    if (now - askedAt >= this.stretch(SLOW_MS)) this.#slowUntil = now + SLOW_MEMORY_MS;
  }

  /** Marks it as silent unless the returned function is called within `patienceMs`. */
  watch(onSilence: () => void): (isHeard: boolean) => void {
    const startedAt = performance.now();
    const timer = setTimeout(() => {
      this.#silentUntil = performance.now() + SILENCE_MEMORY_MS;
      onSilence();
    }, this.patienceMs);
    return (isHeard) => {
      clearTimeout(timer);
      if (!isHeard) return;
      const latency = performance.now() - startedAt;
      this.#silentUntil = 0;
      this.patienceMs = Math.min(Math.max(2 * latency, this.stretch(PATIENCE_MS)), MAX_PATIENCE_MS);
    };
  }

  /**
   * After it refused a request: pauses, and lowers the limit to the other requests under way.
   * Returns whether there were others, so that the request may do better in a later turn.
   */
  backOff(pauseMs = 0): boolean {
    const others = this.#active - 1;
    this.#limit = Math.max(1, Math.min(this.#limit, others));
    this.#limitedAt = performance.now();
    this.#wasDown = others === 0 && pauseMs === 0;
    if (pauseMs > MAX_RETRY_AFTER_MS) return false;
    this.#pausedUntil = Math.max(this.#pausedUntil, performance.now() + pauseMs);
    return others > 0;
  }

  /** Waits for a free connection and for the end of a back-off. */
  async waitForTurn(signal: AbortSignal, mayMultiplex = false): Promise<void> {
    while (!this.hasFreeTurn(mayMultiplex)) {
      const timeoutMs = this.isPaused ? this.#pausedUntil - performance.now() : PROBE_MS;
      await this.#freed.wait({ timeoutMs, signal });
      if (this.isPaused || performance.now() - this.#limitedAt < PROBE_MS) continue;
      this.#limitedAt = performance.now();
      this.#raiseLimit(1);
    }
    this.window.noteRequest(++this.#active);
  }

  endTurn(): void {
    this.#active--;
    this.#freed.notify();
  }

  #raiseLimit(by: number): void {
    if (this.#limit === Infinity) return;
    this.#limit += by;
    this.#freed.notify();
  }
}

export class Hosts {
  readonly #byOrigin = new LRUCache<string, Host>({
    max: 4096,
    ttl: MEMORY_MS,
    updateAgeOnGet: true,
  });

  of(origin: string): Host {
    const host = this.#byOrigin.get(origin) ?? new Host();
    this.#byOrigin.set(origin, host);
    return host;
  }
}

/**
 * How many files to ask a host for at once, after TCP Vegas. While a response takes little more than
 * the shortest round trip, the link has room, and the window grows fourfold each round trip. When
 * responses queue, as large ones always do, it halves.
 */
class RequestWindow {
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
    // The window grows only if it was full, since otherwise it has not been tested.
    this.#size = Math.max(DEFAULT_JOBS, Math.min(this.#size, limit, 4 * this.#mostAtOnce));
    this.#usedAt = performance.now();
  }
}
