import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { NetworkSettings } from '../../../protocol/fetch.js';
import type { Settings } from '../../config/settings.js';
import type { CacheRequest } from '../../messages/request.js';
import type { LinkShare, Throttle } from '../../transfer/waiter.js';
import { LinkUsage } from './link-usage.js';
import { RateLimit } from './rate-limit.js';

/** What a request has waited for when it has given way. No cache key is empty. */
export const LINK = '';
const START_WAIT_MS = { poll: 50, untold: 1000, longest: 10_000 };

/** Who may use the link how fast: the daemon's limit, each command's, and background work that gives way. */
export class Pacing {
  readonly #settings: () => Settings;
  readonly #usage = new LinkUsage();
  readonly #daemon = new RateLimit(() => this.#settings().network.limitRate);
  readonly #background = new RateLimit(() => this.#usage.spareRate);
  readonly #commands = new LRUCache<string, RateLimit>({ max: 1000 });

  constructor(settings: () => Settings) {
    this.#settings = settings;
  }

  /** Whether this request's bytes would have to wait just now. */
  slows({ requester, policy }: CacheRequest): boolean {
    return (
      this.#isLimited() ||
      requester.network.limitRate !== undefined ||
      (policy.background === true && this.#usage.spareRate < Infinity)
    );
  }

  /** A response fills its buffers however slowly it is read, so background work first lets a busy spell pass. */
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

  readonly #isLimited = (): boolean => this.#settings().network.limitRate < Infinity;
}
