import { SemelError } from '../../../errors.js';
import { isLoneIndex, placeOf, rootOf } from '../../../formats/repository/layout.js';
import { parseRootIndex } from '../../../formats/repository/root-index.js';
import { WHOLE } from '../../../http/extents.js';
import { mayServeStaleOnError } from '../../../http/freshness.js';
import { redactUrl, type HttpUrl } from '../../../http/url.js';
import type { Answer, Consumer, Serve } from '../../messages/answer.js';
import type { CacheRequest } from '../../messages/request.js';
import type { Generation } from '../../store/index/generations.js';
import type { Store } from '../../store/store.js';
import { atMost } from '../background.js';
import { lastComplete } from '../generations/completeness.js';
import type { Generations } from '../generations/generations.js';
import { dateOf } from '../generations/identity.js';
import { fileIn, isRootIndex, rootIndexIn } from '../generations/signed-files.js';
import { asStale, serveBlob } from '../held-file.js';
import type { Learner } from '../learning/learner.js';
import { isWhole } from '../learning/observer.js';
import { rootIndexesOf } from '../learning/topics.js';
import { ROOT_INDEX_WAIT_MS } from '../learning/updater.js';
import type { Target } from '../target.js';
import { Failover, type Miss } from './failover.js';
import { MirrorAffinity } from './mirror-affinity.js';
import type { SilentMirrors } from './silence.js';

/** Serves root indexes and their signatures: from a mirror that is up to date, or else from a held generation. */
export class SignedSets {
  readonly #store: Store;
  readonly #learner: Learner;
  readonly #generations: Generations;
  readonly #silent: SilentMirrors;
  readonly #affinity: MirrorAffinity;

  constructor(store: Store, learner: Learner, generations: Generations, silent: SilentMirrors) {
    this.#store = store;
    this.#learner = learner;
    this.#generations = generations;
    this.#silent = silent;
    this.#affinity = new MirrorAffinity(store.now);
  }

  async serve<T>(
    asked: CacheRequest,
    target: Target,
    consume: Consumer<T>,
    flow: Serve,
  ): Promise<T> {
    const { address, isMounted } = target;
    const noting: Consumer<T> = (answer) => {
      const mirror = address.role === 'root-index' && mirrorOf(answer, target.url);
      if (mirror) this.#affinity.noteRootIndex(address, mirror);
      return consume(answer);
    };
    if (!asked.policy.standsInForMirrors) return flow(asked, noting);

    const sources = isMounted ? this.#affinity.sourcesFor(address, asked.sources) : asked.sources;
    // A generation is served to every client alike, so it is fetched without a content coding.
    const request = { ...asked, url: sources[0], sources, codings: undefined };
    if (address.role === 'root-index') await this.#learnt(target, request.signal);
    if (!this.#mayServeStale(request, target)) return flow(request, noting);

    const serveStale = (miss: Miss): Promise<T> =>
      this.#serveStale(request, target, miss, consume, flow);
    if (address.role === 'signature' && this.#affinity.isFromCache(address)) {
      const problem = `${redactUrl(target.url.href)} belongs to a root index that came from the cache`;
      const failure = new SemelError('network', problem, { hint: 'Fetch the root index again.' });
      return serveStale({ kind: 'unreachable', failure });
    }
    const failover = new Failover(this.#silent, flow, {
      isMounted,
      isOptional: this.#learner.catalogue.isOptional(address),
      isBehind: (answer) => this.#isBehind(request, target, answer),
    });
    return failover.serve(request, noting, serveStale);
  }

  /** For a request that may ask nobody. The last response will do, unless its generation is incomplete. */
  async serveOffline<T>(
    request: CacheRequest,
    target: Target,
    consume: Consumer<T>,
    flow: Serve,
  ): Promise<T> {
    await this.#learnt(target, request.signal);
    const all = this.#generations.at(placeOf(target.address.text));
    const generation = await lastComplete(all, this.#store.blobs, this.#learner.catalogue);
    const root = generation && rootIndexIn(generation);
    if (!root || all.length === 1) return flow(request, consume);
    const file = fileIn(generation, target.url.href);
    await this.#learner.reinstate(file && isRootIndex(file) ? file : root);
    if (generation === all[0]) return flow(request, consume);
    if (!file) {
      const problem = `${redactUrl(target.url.href)} is not in the last complete generation`;
      throw new SemelError('not-cached', problem, { hint: 'Prefetch the repository again.' });
    }
    const reason = 'the last complete generation stands in for a later one that is incomplete';
    return serveBlob(request, file.blob, asStale(file, reason, consume), flow);
  }

  /** Whether a mirror has sent this signature. If so, a 404 would say that the repository is unsigned. */
  hasSeen({ url, address }: Target): boolean {
    if (address.role !== 'signature') return false;
    return this.#generations.at(placeOf(address.text)).some((each) => fileIn(each, url.href));
  }

  /** A mount stands in for its mirrors, and dnf sends no-cache with every request. The forward proxy follows RFC 9111. */
  #mayServeStale(
    { requester, policy }: CacheRequest,
    { url, address, isMounted }: Target,
  ): boolean {
    if (!policy.servesStale) return false;
    const [newest] = this.#generations.at(placeOf(address.text));
    if (!newest || isMounted) return newest !== undefined;
    const stored = fileIn(newest, url.href)?.head ?? rootIndexIn(newest)?.head;
    const conditions = {
      request: requester.fieldsFor(url),
      now: this.#store.now(),
      isShared: policy.isShared,
    };
    return !!stored && mayServeStaleOnError({ ...conditions, stored, failure: 'unreachable' });
  }

  async #isBehind(
    request: CacheRequest,
    { url, address }: Target,
    answer: Answer,
  ): Promise<boolean> {
    if (address.role !== 'root-index' || answer.kind !== 'stored') return false;
    const generations = this.#generations;
    const known =
      answer.body.blob && generations.containing(placeOf(address.text), answer.body.blob.sha256);
    if (known) return generations.isBehind(url, known.date);
    // A database is large, so it is judged by its head and sent as it arrives.
    const blob = !isLoneIndex(url.href) && isWhole(request, answer) && (await answer.body.whole());
    const index = blob
      ? await parseRootIndex(blob.read(WHOLE), url.href).catch(() => undefined)
      : undefined;
    return generations.isBehind(url, dateOf(url, index, answer.head));
  }

  async #serveStale<T>(
    request: CacheRequest,
    target: Target,
    { kind, failure }: Miss,
    consume: Consumer<T>,
    flow: Serve,
  ): Promise<T> {
    await this.#learnt(target, request.signal);
    const generation = await this.#generationFor(target, kind);
    const file = generation && fileIn(generation, target.url.href);
    const root = generation && rootIndexIn(generation);
    if (root && target.address.role === 'root-index') {
      await this.#learner.reinstate(file ?? root);
      this.#affinity.noteRootIndex(target.address);
    }
    if (!file) throw failure;
    const which = kind === 'behind' ? 'the newest' : 'the last complete';
    const reason = `${which} generation stands in, because of ${failure.message}`;
    return serveBlob(request, file.blob, asStale(file, reason, consume), flow);
  }

  /** A signature is that of the root index which clients were given last. */
  async #generationFor({ address }: Target, why: Miss['kind']): Promise<Generation | undefined> {
    const { catalogue } = this.#learner;
    const place = placeOf(address.text);
    if (address.role === 'signature') {
      return this.#generations.containing(place, catalogue.at(place)?.blob ?? '');
    }
    const all = this.#generations.at(place);
    return why === 'behind' ? all[0] : lastComplete(all, this.#store.blobs, catalogue);
  }

  #learnt({ address }: Target, signal: AbortSignal): Promise<void> {
    const topics = [rootIndexesOf(rootOf(address.text))];
    const work = this.#learner.background.on(topics, ROOT_INDEX_WAIT_MS);
    return atMost(ROOT_INDEX_WAIT_MS, work, signal);
  }
}

/** Undefined unless a mirror has just sent or confirmed it. */
function mirrorOf(answer: Answer, asked: HttpUrl): HttpUrl | undefined {
  if ((answer.kind !== 'stored' && answer.kind !== 'relayed') || answer.head.status >= 400)
    return undefined;
  if (answer.kind === 'relayed') return asked;
  return answer.basis === 'stale' ? undefined : answer.vouchedBy;
}
