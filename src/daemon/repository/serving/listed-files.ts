import { LRUCache } from 'lru-cache';
import { hasCode } from '../../../errors.js';
import { directoryOf, nameOf, signedPackageOf } from '../../../formats/repository/layout.js';
import { parseUrl, type HttpUrl } from '../../../http/url.js';
import { encodePath } from '../../../protocol/repository.js';
import type { Settings } from '../../config/settings.js';
import type { Consumer, Serve } from '../../messages/answer.js';
import { withPolicy, type CacheRequest } from '../../messages/request.js';
import type { HeldFile } from '../../store/index/generations.js';
import type { Store } from '../../store/store.js';
import type { Catalogue } from '../catalogue.js';
import { asStale, heldFile, serveBlob } from '../held-file.js';
import type { Updater } from '../learning/updater.js';
import { isMissing, isUnavailable } from '../missing.js';
import type { Target } from '../target.js';
import { Failover } from './failover.js';
import type { SilentMirrors } from './silence.js';

const WITHDRAWN = 'already cached (the repository no longer lists it, but did)';

/** Serves packages and the metadata below a root index, once the claims about them are up to date. */
export class ListedFiles {
  readonly #store: Store;
  readonly #settings: () => Settings;
  readonly #catalogue: Catalogue;
  readonly #updater: Updater;
  readonly #silent: SilentMirrors;
  /** Files that failed their claim too late for another try. The next request for one checks the indexes. */
  readonly #doubted = new LRUCache<string, true>({ max: 2000 });

  constructor(
    store: Store,
    settings: () => Settings,
    catalogue: Catalogue,
    updater: Updater,
    silent: SilentMirrors,
  ) {
    this.#store = store;
    this.#settings = settings;
    this.#catalogue = catalogue;
    this.#updater = updater;
    this.#silent = silent;
  }

  async serve<T>(
    asked: CacheRequest,
    target: Target,
    consume: Consumer<T>,
    flow: Serve,
  ): Promise<T> {
    const { text } = target.address;
    const { request, isOffline } = this.#aroundSilence(asked);
    const isInDoubt = this.#doubted.delete(text) || request.policy.refresh === true;
    const client = { request: isOffline ? withPolicy(request, { offline: true }) : request, flow };
    await this.#updater.update(client, target, isInDoubt);
    const claimed = this.#catalogue.find(target.address)?.digest.hex;
    if (claimed === undefined)
      return this.#serveUnlisted(request, target, consume, flow, isOffline);
    try {
      return await flow(isOffline && this.#isOptional(target) ? client.request : request, consume);
    } catch (error) {
      // A mismatch may only mean that the package was republished, so the index is asked again.
      if (!hasCode(error, 'digest-mismatch', 'size-mismatch')) throw error;
      if (request.hasSent?.()) this.#doubted.set(text, true);
      else if (!isInDoubt) await this.#updater.update(client, target, true);
      const isSame = this.#catalogue.find(target.address)?.digest.hex === claimed;
      if (request.hasSent?.() || isSame) throw error;
      return flow(request, consume);
    }
  }

  #serveUnlisted<T>(
    request: CacheRequest,
    target: Target,
    consume: Consumer<T>,
    flow: Serve,
    isOffline: boolean,
  ): Promise<T> {
    const { address, isMounted } = target;
    const catalogue = this.#catalogue;
    const former = catalogue.formerBlobOf(address);
    if (former) return this.#serveWithdrawn(request, target, former, consume, flow);

    const held =
      request.policy.standsInForMirrors && catalogue.speakingFor(address).length > 0
        ? this.#heldFile(target)
        : undefined;
    const signed = signedPackageOf(address.text);
    if (held && signed && !catalogue.find(signed) && catalogue.formerBlobOf(signed)) {
      return serveBlob(request, held.blob, asStale(held, WITHDRAWN, consume), flow);
    }
    const isOptional = this.#isOptional(target);
    if (!held || !isMounted) {
      return flow(
        isOffline && isOptional ? withPolicy(request, { offline: true }) : request,
        consume,
      );
    }
    return new Failover(this.#silent, flow, { isMounted, isOptional }).serve(
      request,
      consume,
      ({ failure }) => {
        const reason = `a stale copy stands in, because of ${failure.message}`;
        return serveBlob(request, held.blob, asStale(held, reason, consume), flow);
      },
    );
  }

  /**
   * Whoever asks for a package that the current indexes do not list has an older index. If those are
   * not all known, it may have been republished, so the mirror is asked first.
   */
  async #serveWithdrawn<T>(
    request: CacheRequest,
    { address }: Target,
    blob: string,
    consume: Consumer<T>,
    flow: Serve,
  ): Promise<T> {
    const explaining: Consumer<T> = (answer) =>
      consume(answer.kind === 'stored' ? { ...answer, reason: WITHDRAWN } : answer);
    const isSure = !request.policy.refresh && this.#catalogue.knowsIndexesFor(address);
    const isSilent = request.sources.every((url) => this.#silent.has(url));
    if (isSure || isSilent) {
      return serveBlob(request, blob, explaining, flow).catch((error: unknown) => {
        if (!hasCode(error, 'not-cached')) throw error;
        return flow(request, consume);
      });
    }
    try {
      const served = await flow(request, async (answer) =>
        'head' in answer && answer.head.status >= 400 && answer.head.status !== 416
          ? undefined
          : { result: await consume(answer) },
      );
      if (served) return served.result;
    } catch (error) {
      if (request.hasSent?.() || !(isMissing(error) || isUnavailable(error))) throw error;
    }
    return serveBlob(request, blob, explaining, flow);
  }

  /** pacman sends the `:` and `+` of a name as they are, and a prefetch encodes them. */
  #heldFile({ url, address }: Target): HeldFile | undefined {
    const held = (one: HttpUrl): HeldFile | undefined =>
      heldFile(this.#store, this.#settings(), one);
    return held(url) ?? held(parseUrl(directoryOf(url.href) + encodePath(nameOf(address.text))));
  }

  /** Silent mirrors are asked last. */
  #aroundSilence(request: CacheRequest): { request: CacheRequest; isOffline: boolean } {
    const answering = request.sources.filter((url) => !this.#silent.has(url));
    const isAsAsked =
      answering.length === request.sources.length || !request.policy.standsInForMirrors;
    if (isAsAsked || answering.length === 0) return { request, isOffline: !isAsAsked };
    const sources = [...new Set([...answering, ...request.sources])];
    return { request: { ...request, url: sources[0], sources }, isOffline: false };
  }

  #isOptional({ address, isMounted }: Target): boolean {
    return isMounted && this.#catalogue.isOptional(address);
  }
}
