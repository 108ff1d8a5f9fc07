import type { Digest } from '../../formats/description.js';
import { formatDigest, isStrong } from '../../formats/digest.js';
import { fieldValue, type Field } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { Repositories } from '../claims/repositories.js';
import { statementOf } from '../claims/responses.js';
import type { ClaimingResponse, Statement } from '../claims/statement.js';
import type { Settings } from '../config/settings.js';
import type { Serve } from '../messages/answer.js';
import { DOWNLOAD_POLICY, type Policy } from '../messages/policy.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import type { SharedTier } from '../shared/tier.js';
import type { Entry } from '../store/index/entries.js';
import type { Store } from '../store/store.js';
import { Statistics } from '../transfer/statistics.js';
import { Requester } from '../upstream/requester.js';
import type { Upstream } from '../upstream/upstream.js';
import { countMiss } from './accounting.js';
import { askBucket, usesSharedTier } from './bucket.js';
import { updateEntries } from './entries.js';
import { get, targetFor } from './get.js';
import type { CacheParts } from './parts.js';
import { inspectUrl, type Inspection } from './queries/inspector.js';
import { CacheLock } from './sharing/cache-lock.js';
import { InFlight } from './sharing/in-flight.js';
import { Pacing } from './sharing/pacing.js';
import { RecentRedirects } from './sharing/recent-redirects.js';
import { newAttempt, type Target } from './target.js';

/** The entry point for every front end. It owns what their requests share. */
export class Cache implements CacheParts {
  readonly inFlight: InFlight;
  readonly pacing: Pacing;
  readonly locks = new CacheLock();
  readonly recentRedirects = new RecentRedirects();
  readonly #revalidations = new Map<string, Promise<void>>();
  readonly #closing = new AbortController();

  constructor(
    readonly store: Store,
    readonly upstream: Upstream,
    readonly tier: SharedTier,
    readonly repositories: Repositories,
    readonly settings: () => Settings,
    readonly now: () => number,
  ) {
    this.inFlight = new InFlight(store, upstream.hosts);
    this.pacing = new Pacing(settings);
  }

  /** `get`, with what a package repository adds for a URL that may be part of one. */
  readonly serve: Serve = (request, consume) =>
    this.repositories.serve(request, consume, this.#get);

  readonly #get: Serve = async (request, consume) => {
    const { statistics } = request;
    const { networkBytes, sharedBytes } = statistics;
    try {
      return await get(this, request, consume);
    } finally {
      countMiss(
        this.store,
        request,
        statistics.networkBytes - networkBytes,
        statistics.sharedBytes - sharedBytes,
      );
    }
  };

  /** A target for a request that is never sent, to see the store as that request would. */
  probe(
    url: HttpUrl,
    policy: Policy,
    requester = new Requester({ network: {}, given: [url] }),
  ): Target {
    const request = {
      url,
      sources: [url],
      requester,
      policy,
      statistics: new Statistics(),
      signal: this.#closing.signal,
    };
    return targetFor(this, request, newAttempt(url, this.now()));
  }

  /** What the cache holds of a URL, as `lookup` reports it. */
  inspect(url: HttpUrl): Promise<Inspection> {
    return inspectUrl(
      this,
      this.probe(url, { ...DOWNLOAD_POLICY, mirrorLists: 'ignore', offline: true }),
    );
  }

  /** What a redirect that the client follows by itself says of the file. */
  async statementOf(request: CacheRequest, redirect: ClaimingResponse): Promise<Statement> {
    const statement = await statementOf(this.upstream, request, redirect);
    const digest =
      statement.checksumAt && request.policy.keepsForOffline && statement.claims.find(isStrong);
    if (!digest) return statement;
    // The digest came from a separate request, which cannot be repeated offline. So it is added to
    // the stored redirect.
    const location = fieldValue(redirect.head.fields, 'location');
    const added: Field = ['Digest', formatDigest(digest, 'digest')];
    const entries = this.entriesOf(redirect.url)
      .filter(({ response }) => fieldValue(response.fields, 'location') === location)
      .map(({ response, ...entry }) => ({
        ...entry,
        response: { ...response, fields: [...response.fields, added] },
      }));
    updateEntries(this, entries);
    return statement;
  }

  /** For a redirect that names a file which is not held. */
  async isInSharedTier(
    request: CacheRequest,
    url: HttpUrl,
    digests: readonly Digest[],
  ): Promise<boolean> {
    if (digests.length === 0 || !usesSharedTier(this.probe(url, request.policy, request.requester)))
      return false;
    return (
      (await askBucket(this.tier, request, (bucket) => bucket.blob(digests, request.signal))) !==
      undefined
    );
  }

  /** All that is stored for a URL: every variant and range, and its redirect. */
  entriesOf(url: HttpUrl): Entry[] {
    const keys = new Set([this.settings().keyOf(url, []).key, url.href]);
    return [...keys].flatMap((key) => this.store.entries.under(key));
  }

  /** Forgets what a URL answered. Its blobs stay, for a digest may still name them. */
  invalidate(url: HttpUrl): void {
    for (const entry of this.entriesOf(url)) {
      if (!entry.blob) this.inFlight.retire(entry.version);
      this.store.entries.delete(entry);
    }
    this.store.claims.forget(url.href);
  }

  /** RFC 5861 §3. After a failure the entry stays stale, and the next request tries again. */
  revalidateLater(key: string, request: CacheRequest): void {
    if (this.#revalidations.has(key)) return;
    const detached = {
      ...request,
      statistics: new Statistics(),
      signal: this.#closing.signal,
      hasSent: undefined,
      conditions: undefined,
      streams: false,
    };
    const revalidation = this.serve(
      withPolicy(detached, { refresh: true, headOnly: false }),
      async (answer) => {
        if (answer.kind === 'stored') await answer.body.settled();
      },
    );
    this.#revalidations.set(
      key,
      revalidation.catch(() => undefined).finally(() => this.#revalidations.delete(key)),
    );
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all([...this.#revalidations.values(), this.inFlight.stopAll()]);
  }
}
