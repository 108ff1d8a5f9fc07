import { hasCode, SemelError } from '../../../errors.js';
import { isPayload } from '../../../http/statuses.js';
import { parseUrl } from '../../../http/url.js';
import type { FetchRequest, FileResult, NetworkSettings } from '../../../protocol/fetch.js';
import type { Cache } from '../../cache/cache.js';
import { fileRequest, sourcesIn } from '../../cache/file-request.js';
import { isAbsent, isMissing, unlessAbsent } from '../missing.js';
import { withPolicy, type CacheRequest } from '../../messages/request.js';
import type { Blob } from '../../store/files/blob.js';
import { bestEffort } from '../../store/index/best-effort.js';
import type { Hosts } from '../../upstream/hosts.js';
import { Requester } from '../../upstream/requester.js';
import type { WalkOptions } from './options.js';

type AtOneMirror = FetchRequest & { url: string };

/** Asks the cache for the indexes of a repository, on behalf of the socket's owner. */
export class WalkClient {
  readonly hosts: Hosts;
  readonly #cache: Cache;
  readonly #options: WalkOptions;
  readonly #requester: Requester;
  readonly #revalidator: Requester;
  /** By idle timeout. They are reused, since each keeps its own cookies and logins. */
  readonly #hasty = new Map<number, Requester>();
  readonly #costs = new Map<string, FileResult['sources']>();
  /** The URLs of `readCurrent` that their servers do not have. */
  readonly #missing = new Set<string>();

  constructor(cache: Cache, options: WalkOptions) {
    this.hosts = cache.upstream.hosts;
    this.#cache = cache;
    this.#options = options;
    this.#requester = requesterFor(options, options.network);
    this.#revalidator = requesterFor(options, revalidating(options));
  }

  /** The caller releases the blob. */
  lease(asked: FetchRequest, requester = this.#requester): Promise<Blob> {
    const request = this.#request(asked, requester);
    return this.#cache.serve(request, async (answer) => {
      const whole = answer.kind === 'stored' ? await answer.body.whole() : undefined;
      const blob = whole && (await this.#cache.store.blobs.lease(whole.sha256));
      if (blob && request.statistics.sources.size > 0)
        this.#costs.set(blob.sha256, sourcesIn(request.statistics));
      for (const warning of request.statistics.warnings) this.#options.warnOfMirror(warning);
      if (blob) return blob;
      throw new SemelError('disk', 'an index left the cache as soon as it had arrived', {
        hint: 'Run the command again.',
      });
    });
  }

  /** The bytes that each source sent of a file, if it was downloaded. Only the first call returns them. */
  takeCost(sha256: string): FileResult['sources'] | undefined {
    const cost = this.#costs.get(sha256);
    this.#costs.delete(sha256);
    return cost;
  }

  /**
   * Always revalidates, as apt does, so that a root index and its signature are of the same version.
   * A hasty request is not retried, and waits only a few seconds for a silent server.
   */
  async readCurrent<T>(
    url: string,
    read: (blob: Blob) => Promise<T> | T,
    isHasty = false,
  ): Promise<T> {
    const requester = isHasty ? this.#hastyAt(url) : this.#revalidator;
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

  /** Drops the cached copy of a file that its mirror has removed, so that it is not served offline. */
  forgetIfMissing(url: string): void {
    if (this.#missing.delete(url)) bestEffort(() => this.#cache.invalidate(parseUrl(url)));
  }

  /** Transfers no payload. */
  exists(asked: AtOneMirror, isHasty: boolean): Promise<boolean> {
    const requester = isHasty ? this.#hastyAt(asked.url) : this.#requester;
    return this.#isFound(this.#request({ ...asked, dryRun: true }, requester));
  }

  /** Unlike `exists`, this believes no index, which may be wrong about where its own files are. */
  async isServedAt(url: string): Promise<boolean> {
    const { store, settings } = this.#cache;
    const held = store.entries
      .under(settings().keyOf(parseUrl(url), []).key)
      .some(({ response }) => isPayload(response));
    if (held || this.#options.offline) return held;
    const request = this.#request({ url, dryRun: true }, this.#requester);
    return this.#isFound(withPolicy(request, { passThrough: true }));
  }

  /** Whether the right bytes come at a hasty try. They stay in the cache. */
  async delivers(asked: AtOneMirror): Promise<boolean> {
    try {
      (await this.lease(asked, this.#hastyAt(asked.url))).release();
      return true;
    } catch (error) {
      const isWrong = hasCode(error, 'digest-mismatch', 'size-mismatch', 'no-source');
      if (isWrong || isAbsent(error)) return false;
      throw error;
    }
  }

  async #isFound(request: CacheRequest): Promise<boolean> {
    const found = this.#cache.serve(request, () => Promise.resolve(true));
    return (await found.catch(unlessAbsent)) ?? false;
  }

  #hastyAt(url: string): Requester {
    const { patienceMs } = this.hosts.of(parseUrl(url).origin);
    const idleTimeoutMs = Math.min(this.#requester.idleTimeoutMs, Math.ceil(patienceMs));
    const requester =
      this.#hasty.get(idleTimeoutMs) ??
      requesterFor(this.#options, { ...revalidating(this.#options), retries: 0, idleTimeoutMs });
    this.#hasty.set(idleTimeoutMs, requester);
    return requester;
  }

  #request(asked: FetchRequest, requester: Requester): CacheRequest {
    const { offline, preferOffline, signal } = this.#options;
    return {
      ...fileRequest({ ...asked, metalink: false, offline, preferOffline }, signal),
      requester,
    };
  }
}

function requesterFor({ url, bases }: WalkOptions, network: NetworkSettings = {}): Requester {
  return new Requester({ network, given: [url, ...bases].map(parseUrl) });
}

function revalidating({ network = {} }: WalkOptions): NetworkSettings {
  return { ...network, headers: [...(network.headers ?? []), ['Cache-Control', 'max-age=0']] };
}
