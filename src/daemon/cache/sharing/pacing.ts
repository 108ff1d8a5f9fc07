import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { KeyedMutex } from '../../../concurrency.js';
import type { NetworkSettings } from '../../../protocol/fetch.js';
import type { Settings } from '../../config/settings.js';
import type { CacheRequest } from '../../messages/request.js';
import type { LinkShare, Throttle } from '../../transfer/waiters.js';
import { LinkUsage } from './link-usage.js';

/** Goes into `Attempt.waitedFor` once a request has given way. It cannot clash with a cache key. */
export const LINK = '';
const START_WAIT_MS = { poll: 50, untold: 1000, longest: 10_000 };
/** How much unused rate may be made up for later. */
const BURST_MS = 100;
/** Bytes are paid for in slices, so that turns are of one size and a new rate applies at once. */
const SLICE = { seconds: 0.02, bytes: 64 * 1024 };

/** The rate limits: the daemon's, each command's, and the one that makes background work give way. */
export class Pacing {
  readonly #usage = new LinkUsage();
  readonly #daemon = new RateLimit(() => this.settings().network.limitRate);
  readonly #background = new RateLimit(() => this.#usage.spareRate);
  readonly #commands = new LRUCache<string, RateLimit>({ max: 1000 });

  constructor(private readonly settings: () => Settings) {}

  /** Whether this request's bytes would have to wait just now. */
  slows({ requester, policy }: CacheRequest): boolean {
    return (
      this.#isLimited() ||
      requester.network.limitRate !== undefined ||
      (policy.background === true && this.#usage.spareRate < Infinity)
    );
  }

  /**
   * Delays the start of background work while clients are busy. Throttling would not do, since a
   * response fills its socket's buffers however slowly it is read.
   */
  giveWay({ statistics, signal }: CacheRequest): Promise<undefined> | undefined {
    const { poll, untold, longest } = START_WAIT_MS;
    const wait = async (): Promise<undefined> => {
      for (let waited = 0; waited < longest && this.#usage.mayBeFull; waited += poll) {
        statistics.isGivingWay = waited >= untold;
        await sleep(poll, undefined, { signal });
      }
      statistics.isGivingWay = false;
    };
    return this.#usage.mayBeFull ? wait() : undefined;
  }

  shareFor({ requester, client, policy }: CacheRequest): LinkShare {
    return this.shareOf(requester.network, client, policy.background);
  }

  /** A client is one command, or one address at the proxy. */
  shareOf({ batch }: NetworkSettings, address = '', background = false): LinkShare {
    return {
      isLimited: this.#isLimited,
      carry: (bytes, signal) => {
        this.#usage.add(bytes, background);
        return this.#isLimited() ? this.#daemon.pay(bytes, signal, batch ?? address) : undefined;
      },
    };
  }

  /** What holds back this request alone, and not others who want the same file. */
  throttleFor({
    requester,
    statistics,
    policy: { background },
  }: CacheRequest): Throttle | undefined {
    const limit = requester.network.limitRate;
    if (!limit && !background) return undefined;
    const own =
      limit && (this.#commands.get(limit.group) ?? new RateLimit(() => limit.bytesPerSecond));
    if (limit) this.#commands.set(limit.group, own);
    return async (bytes, signal) => {
      if (background) {
        statistics.isGivingWay = this.#usage.isBusy;
        await this.#background.pay(bytes, signal, requester.network.batch);
      }
      await own?.pay(bytes, signal);
    };
  }

  readonly #isLimited = (): boolean => this.settings().network.limitRate < Infinity;
}

/** A rate limit that its clients share equally, however many downloads each of them has. */
class RateLimit {
  readonly #clients = new KeyedMutex();
  #paidUntil = performance.now();

  /** `rate` is in bytes a second, and may be Infinity. */
  constructor(private readonly rate: () => number) {}

  /** Resolves when this many bytes may pass. */
  async pay(bytes: number, signal: AbortSignal, client = ''): Promise<void> {
    for (let left = bytes; left > 0 && this.rate() < Infinity;) {
      const slice = Math.min(left, SLICE.bytes, Math.ceil(this.rate() * SLICE.seconds));
      await this.#clients.run(client, () => this.#spend(slice, signal));
      left -= slice;
    }
  }

  async #spend(bytes: number, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const now = performance.now();
    this.#paidUntil = Math.max(this.#paidUntil, now - BURST_MS) + (1000 * bytes) / this.rate();
    if (this.#paidUntil > now) await sleep(this.#paidUntil - now, undefined, { signal });
  }
}
