import { hasCode, SemelError } from '../../../errors.js';
import { parseUrl } from '../../../http/url.js';
import type { FetchRequest, FileResult } from '../../../protocol/fetch.js';
import type { Cache } from '../../cache/cache.js';
import { fileRequest, sourcesIn } from '../../cache/file-request.js';
import { isMissing } from '../missing.js';
import type { CacheRequest } from '../../messages/request.js';
import type { Blob } from '../../store/files/blob.js';
import { bestEffort } from '../../store/index/best-effort.js';
import { Requester } from '../../upstream/requester.js';
import type { WalkOptions } from './walk-options.js';

/** How long a mirror may be silent while another could be asked. */
const HASTY_TIMEOUT_MS = 3000;

/** Asks the cache for the indexes of a repository, on behalf of the socket's owner. */
export class WalkClient {
  readonly #cache: Cache;
  readonly #options: WalkOptions;
  readonly #requester: Requester;
  readonly #revalidator: Requester;
  readonly #hastyRevalidator: Requester;
  readonly #costs = new Map<string, FileResult['sources']>();
  /** The URLs of `readCurrent` that their servers do not have. */
  readonly #missing = new Set<string>();

  constructor(cache: Cache, options: WalkOptions) {
    const { url, bases, network = {} } = options;
    this.#cache = cache;
    this.#options = options;
    const given = [url, ...bases].map(parseUrl);
    const headers = [...(network.headers ?? []), ['Cache-Control', 'max-age=0'] as const];
    this.#requester = new Requester({ network, given });
    this.#revalidator = new Requester({ network: { ...network, headers }, given });
    const idleTimeoutMs = Math.min(this.#requester.idleTimeoutMs, HASTY_TIMEOUT_MS);
    this.#hastyRevalidator = new Requester({
      network: { ...network, headers, retries: 0, idleTimeoutMs },
      given,
    });
  }

  /** The caller releases the blob. */
  lease(asked: FetchRequest, requester = this.#requester): Promise<Blob> {
    const request = this.#request(asked, requester);
    return this.#cache.serve(request, async (answer) => {
      const whole = answer.kind === 'stored' ? await answer.body.whole() : undefined;
      const blob = whole && (await this.#cache.store.blobs.lease(whole.sha256));
      if (blob && request.statistics.sources.size > 0)
        this.#costs.set(blob.sha256, sourcesIn(request.statistics));
      for (const warning of request.statistics.warnings) this.#options.warn(warning);
      if (blob) return blob;
      throw new SemelError('disk', 'an index left the cache as soon as it had arrived', {
        hint: 'Run the command again.',
      });
    });
  }

  /** What it took to download a file, if it was downloaded. Told once. */
  takeCost(sha256: string): FileResult['sources'] | undefined {
    const cost = this.#costs.get(sha256);
    this.#costs.delete(sha256);
    return cost;
  }

  /**
   * As apt does, this trusts no lifetime: a root index and its signature must be of one moment.
   * A hasty request is not retried, and waits only a few seconds for a silent server.
   */
  async readCurrent<T>(
    url: string,
    read: (blob: Blob) => Promise<T> | T,
    isHasty = false,
  ): Promise<T> {
    const requester = isHasty ? this.#hastyRevalidator : this.#revalidator;
    const blob = await this.lease({ url }, requester).catch((error: unknown) => {
      if (isMissing(error)) this.#missing.add(url);
      throw error;
    });
    try {
      return await read(blob);
    } finally {
      blob.release();
    }
  }

  /** What a mirror has withdrawn must not come back offline, beside what took its place. */
  forgetIfMissing(url: string): void {
    if (this.#missing.delete(url)) bestEffort(() => this.#cache.invalidate(parseUrl(url)));
  }

  /** Transfers no payload. */
  async exists(asked: FetchRequest, isHasty: boolean): Promise<boolean> {
    const requester = isHasty ? this.#hastyRevalidator : this.#requester;
    const request = this.#request({ ...asked, dryRun: true }, requester);
    const found = this.#cache.serve(request, () => Promise.resolve(true));
    return (await found.catch(unlessMissing)) ?? false;
  }

  /** Whether the right bytes come at a hasty try. They stay in the cache. */
  async delivers(asked: FetchRequest): Promise<boolean> {
    try {
      (await this.lease(asked, this.#hastyRevalidator)).release();
      return true;
    } catch (error) {
      const isWrong = hasCode(error, 'digest-mismatch', 'size-mismatch', 'no-source');
      if (isWrong || isAbsent(error)) return false;
      throw error;
    }
  }

  #request(asked: FetchRequest, requester: Requester): CacheRequest {
    const { offline, preferOffline, signal } = this.#options;
    return {
      ...fileRequest({ ...asked, metalink: false, offline, preferOffline }, signal),
      requester,
    };
  }
}

/** From the mirror or, offline, from the cache. */
export function isAbsent(error: unknown): boolean {
  return isMissing(error) || hasCode(error, 'not-cached');
}

export function unlessMissing(error: unknown): undefined {
  if (!isAbsent(error)) throw error;
  return undefined;
}
