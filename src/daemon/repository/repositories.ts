import type { Logger } from 'pino';
import { messageOf } from '../../errors.js';
import { addressOf, rootOf } from '../../formats/repository/layout.js';
import { parseCacheControl } from '../../http/cache-control.js';
import { secretsIn } from '../../http/url-secrets.js';
import type { HttpUrl } from '../../http/url.js';
import type { Settings } from '../config/settings.js';
import type { Consumer, Serve } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import { bestEffort } from '../store/index/best-effort.js';
import type { Store } from '../store/store.js';
import type { Statement } from '../claims/statement.js';
import { Background } from './background.js';
import { Catalogue } from './catalogue.js';
import { Generations } from './generations/generations.js';
import { Prefetches } from './generations/prefetches.js';
import { CandidateRoots } from './learning/candidates.js';
import { IndexFetcher } from './learning/index-fetcher.js';
import { Learner } from './learning/learner.js';
import { Observer } from './learning/observer.js';
import { packagesOf, rootIndexesOf } from './learning/topics.js';
import { Updater } from './learning/updater.js';
import { isMissing, isUnavailable, notFound } from './missing.js';
import { canonical } from './mounts.js';
import { ListedFiles } from './serving/listed-files.js';
import { SignedSets } from './serving/signed-sets.js';
import { SilentMirrors } from './serving/silence.js';
import { isOfSignedSet, targetOf, type Target } from './target.js';

export interface RepositoriesOptions {
  store: Store;
  settings: () => Settings;
  log: Logger;
}

/**
 * The claim source for package repositories. learning/ turns the indexes that pass through into the
 * catalogue, generations/ keeps earlier root indexes, and serving/ stands in for mirrors that fail.
 */
export class Repositories {
  readonly prefetches: Prefetches;
  readonly #settings: () => Settings;
  readonly #now: () => number;
  readonly #background: Background;
  readonly #catalogue: Catalogue;
  readonly #observer: Observer;
  readonly #signedSets: SignedSets;
  readonly #listedFiles: ListedFiles;

  constructor({ store, settings, log }: RepositoriesOptions) {
    const background = new Background(log);
    const catalogue = new Catalogue(store);
    const generations = new Generations(store, settings);
    const learner = new Learner(store, catalogue, generations, background);
    const candidates = new CandidateRoots(catalogue);
    const fetcher = new IndexFetcher(store, learner, settings);
    const updater = new Updater(learner, fetcher, candidates, store.now);
    const silent = new SilentMirrors(background, store.now);
    this.prefetches = new Prefetches(store, generations, settings);
    this.#settings = settings;
    this.#now = store.now;
    this.#background = background;
    this.#catalogue = catalogue;
    this.#observer = new Observer(learner, candidates, settings);
    this.#signedSets = new SignedSets(store, learner, generations, silent);
    this.#listedFiles = new ListedFiles(store, settings, catalogue, updater, silent);
    bestEffort(() => {
      generations.forgetEvicted();
      for (const repository of catalogue.table.withoutGenerations()) generations.adopt(repository);
    });
    learner.collect();
  }

  get isBusy(): boolean {
    return this.#background.isBusy;
  }

  /** It is asked about every URL, and must be quick. */
  statementAbout(url: HttpUrl): Statement | undefined {
    const target = targetOf(this.#settings(), url);
    if (!target) return undefined;
    const { address, isMounted } = target;
    const isSigned = isOfSignedSet(address);
    if (!isSigned && this.#catalogue.speakingFor(address).length === 0) return undefined;
    const found = this.#catalogue.find(address);
    return {
      claims: found ? [{ ...found.digest, author: 'repository' }] : [],
      size: found?.size,
      isPublished: found && secretsIn(found.repository.root).length === 0,
      repository: { isSigned, isOptional: this.#catalogue.isOptional(address), isMounted },
    };
  }

  /** Brings the claims about a URL up to date before `flow` gets it, and learns from the answer. */
  serve<T>(request: CacheRequest, consume: Consumer<T>, flow: Serve): Promise<T> {
    const { url, requester } = request;
    if (!url || requester.sendsCredentialsTo(url)) return flow(request, consume);
    const target = targetOf(this.#settings(), url);
    const observing: Consumer<T> = (answer) => {
      this.#observer.see(request, target, answer);
      return consume(answer);
    };
    if (!target || request.expectation?.claims.length) return flow(request, observing);
    if (request.policy.offline && isOfSignedSet(target.address)) {
      return this.#signedSets.serveOffline(request, target, consume, flow);
    }
    if (wantsOnlyHeld(request, url)) return flow(request, observing);
    const server = isOfSignedSet(target.address) ? this.#signedSets : this.#listedFiles;
    return server.serve(request, target, observing, flow).catch((error: unknown) => {
      const isAbsent = isMissing(error) || isUnavailable(error);
      if (!isAbsent || !this.#mayPassForMissing(request, target)) throw error;
      const { key } = this.#settings().keyOf(url, requester.fieldsFor(url));
      const reason = `the cache lacks this part of the repository, and ${messageOf(error)}`;
      return consume(notFound(key, reason, this.#now()));
    });
  }

  /** Resolves once the indexes of this repository that have passed through are learnt. */
  async learnt(rootIndex: HttpUrl): Promise<void> {
    const root = rootOf(addressOf(canonical(this.#settings(), rootIndex)).text);
    await Promise.all(this.#background.on([rootIndexesOf(root), packagesOf(root)]));
  }

  close(): Promise<void> {
    return this.#background.close();
  }

  /** On a 404 a client goes on to another compression or does without. On a 502 it retries, and then gives up. */
  #mayPassForMissing(request: CacheRequest, target: Target): boolean {
    if (!request.policy.standsInForMirrors || !target.isMounted || request.hasSent?.())
      return false;
    return this.#catalogue.isOptional(target.address) && !this.#signedSets.hasSeen(target);
  }
}

function wantsOnlyHeld({ policy, requester }: CacheRequest, url: HttpUrl): boolean {
  return (
    policy.offline === true || parseCacheControl(requester.fieldsFor(url)).has('only-if-cached')
  );
}
