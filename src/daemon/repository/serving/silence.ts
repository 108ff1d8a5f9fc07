import { LRUCache } from 'lru-cache';
import { hasCode } from '../../../errors.js';
import type { HttpUrl } from '../../../http/url.js';
import type { Serve } from '../../messages/answer.js';
import { withPolicy, type CacheRequest } from '../../messages/request.js';
import { atMost, type Background } from '../background.js';
import { sideRequest } from '../side-request.js';

/** Twice this is still less than the 10 s that pacman waits. */
const PATIENCE_MS = 3000;
const MAX_PATIENCE_MS = 20_000;
/** A mirror that nobody has asked about for this long gets a fresh chance. */
const SILENT_FOR_MS = 5 * 60_000;
const PROBE_EVERY_MS = 1000;
/** Enough for a nearby mirror that is back to be used at once. */
const PROBE_WAIT_MS = 250;

interface Health {
  silentAt?: number;
  /** Grows for a mirror that turns out to be only slow. */
  patienceMs: number;
  probes: number;
  probedAt: number;
}

/** Remembers which mirrors take a connection and say nothing, so that only one client waits to find out. */
export class SilentMirrors {
  readonly #background: Background;
  readonly #now: () => number;
  readonly #byOrigin = new LRUCache<string, Health>({ max: 1000 });

  constructor(background: Background, now: () => number) {
    this.#background = background;
    this.#now = now;
  }

  has({ origin }: HttpUrl): boolean {
    return this.#now() - (this.#byOrigin.peek(origin)?.silentAt ?? -Infinity) < SILENT_FOR_MS;
  }

  /** Starts the wait for a mirror. `end` says whether it was heard, or the wait was given up. */
  watch(url: HttpUrl, onSilence: () => void): { end(isHeard: boolean): void } {
    const health = this.#healthOf(url);
    const startedAt = performance.now();
    const timer = setTimeout(() => {
      health.silentAt = this.#now();
      onSilence();
    }, health.patienceMs);
    return {
      end: (isHeard) => {
        clearTimeout(timer);
        if (!isHeard) return;
        const latency = performance.now() - startedAt;
        health.silentAt = undefined;
        health.patienceMs = Math.min(Math.max(2 * latency, PATIENCE_MS), MAX_PATIENCE_MS);
      },
    };
  }

  /** Asks in the background whether these mirrors answer, and waits only a moment to hear. */
  async probe(mirrors: readonly HttpUrl[], client: CacheRequest, flow: Serve): Promise<void> {
    const probes = mirrors
      .filter((url) => performance.now() - this.#healthOf(url).probedAt > PROBE_EVERY_MS)
      .map((url) => this.#background.run('probe', () => this.#probe(url, client, flow)));
    await atMost(PROBE_WAIT_MS, probes, client.signal);
  }

  /** One probe waits as long as any request, to hear a slow mirror. Those beside it notice one that is back. */
  async #probe(url: HttpUrl, client: CacheRequest, flow: Serve): Promise<void> {
    const health = this.#healthOf(url);
    health.probedAt = performance.now();
    const isFirst = health.probes++ === 0;
    const givingUp = new AbortController();
    const signal = AbortSignal.any([this.#background.signal, givingUp.signal]);
    const watch = this.watch(url, () => isFirst || givingUp.abort());
    const head = { headOnly: true, passThrough: true, redirects: 'return' } as const;
    const request = withPolicy(sideRequest(client, [url], signal), head);
    const isHeard = await flow(request, () => Promise.resolve(true)).catch(
      (error: unknown) => !signal.aborted && !hasCode(error, 'timeout'),
    );
    health.probes -= 1;
    watch.end(isHeard);
  }

  #healthOf({ origin }: HttpUrl): Health {
    const health = this.#byOrigin.get(origin) ?? {
      patienceMs: PATIENCE_MS,
      probes: 0,
      probedAt: -Infinity,
    };
    this.#byOrigin.set(origin, health);
    return health;
  }
}
