import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { messageOf } from '../../errors.js';
import { addressOf, rootOf, type Address } from '../../formats/repository/layout.js';
import { parseCacheControl } from '../../http/cache-control.js';
import { secretsIn } from '../../http/url-secrets.js';
import type { HttpUrl } from '../../http/url.js';
import type { Statement } from '../claims/statement.js';
import type { Settings } from '../config/settings.js';
import type { Consumer, Serve } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import { bestEffort } from '../store/index/best-effort.js';
import type { Store } from '../store/store.js';
import type { Hosts } from '../upstream/hosts.js';
import { Background, packageTopic, rootIndexTopic } from './background.js';
import { Catalogue } from './catalogue.js';
import { Generations } from './generations.js';
import { deleteUnused, observe } from './learn.js';
import { isMissing, isUnavailable, notFound } from './missing.js';
import { canonical, targetOf } from './mounts.js';
import type { Client, RepositoryParts } from './parts.js';
import { Prefetches } from './prefetches.js';
import { serveListed } from './serve-listed.js';
import { isKnownSignature, serveSigned, serveSignedOffline } from './serve-signed.js';

const GUESS_AGAIN_MS = 5 * 60_000;

/**
 * Package repositories. learn.ts turns the indexes that pass through the cache into the catalogue, and
 * refresh.ts fetches those that did not. The serve files stand in for mirrors that fail. walk/ lists a
 * repository for prefetch and mirror, and its indexes pass through here like any client's.
 */
export class Repositories {
  readonly prefetches: Prefetches;
  readonly #parts: RepositoryParts;

  constructor(store: Store, hosts: Hosts, settings: () => Settings, log: Logger) {
    const generations = new Generations(store, settings);
    this.prefetches = new Prefetches(store, generations, settings);
    this.#parts = {
      store,
      hosts,
      settings,
      generations,
      background: new Background(log),
      catalogue: new Catalogue(store, settings),
      candidates: new LRUCache({ max: 2000 }),
      guessed: new LRUCache({ max: 2000, ttl: GUESS_AGAIN_MS }),
      triedAt: new LRUCache({ max: 10_000 }),
      doubted: new LRUCache({ max: 2000 }),
      senders: new LRUCache({ max: 10_000 }),
    };
    bestEffort(() => generations.forgetEvicted());
    deleteUnused(this.#parts);
  }

  get isBusy(): boolean {
    return this.#parts.background.isBusy;
  }

  statementAbout(url: HttpUrl): Statement | undefined {
    const { settings, catalogue } = this.#parts;
    const target = targetOf(settings(), url);
    if (!target) return undefined;
    const { address, isMounted } = target;
    const isSigned = isOfSignedSet(address);
    if (!isSigned && catalogue.speakingFor(address).length === 0) return undefined;
    const found = catalogue.find(address);
    return {
      claims: found ? [{ ...found.digest, author: 'repository' }] : [],
      size: found?.size,
      isPublished: found && secretsIn(found.repository.root).length === 0,
      repository: { isSigned, isOptional: catalogue.isOptional(address), isMounted },
    };
  }

  serve<T>(request: CacheRequest, consume: Consumer<T>, get: Serve): Promise<T> {
    const parts = this.#parts;
    const { url, requester, policy } = request;
    if (!url || requester.sendsCredentialsTo(url)) return get(request, consume);
    const target = targetOf(parts.settings(), url);
    const observing: Consumer<T> = (answer) => {
      observe(parts, request, target, answer);
      return consume(answer);
    };
    if (!target || request.expectation?.claims.length) return get(request, observing);
    const client = { request, target, get };
    const isSigned = isOfSignedSet(target.address);
    if (policy.offline && isSigned) return serveSignedOffline(parts, client, consume);
    if (policy.offline || parseCacheControl(requester.fieldsFor(url)).has('only-if-cached'))
      return get(request, observing);
    const serve = isSigned ? serveSigned : serveListed;
    return serve(parts, client, observing).catch((error: unknown) => {
      const isLacking = isMissing(error) || isUnavailable(error);
      if (!isLacking || !mayAnswer404(parts, client)) throw error;
      const { key } = parts.settings().keyOf(url, requester.fieldsFor(url));
      const reason = `the cache lacks this part of the repository, and ${messageOf(error)}`;
      return consume(notFound(key, reason, parts.store.now()));
    });
  }

  /** Resolves once the indexes of this repository that have passed through are learnt. */
  async learnt(rootIndex: HttpUrl): Promise<void> {
    const { settings, background } = this.#parts;
    const root = rootOf(addressOf(canonical(settings(), rootIndex)).text);
    await Promise.all(background.on([rootIndexTopic(root), packageTopic(root)]));
  }

  close(): Promise<void> {
    return this.#parts.background.close();
  }
}

/** A root index, or a signature of one. */
function isOfSignedSet({ role }: Address): boolean {
  return role === 'root-index' || role === 'signature';
}

/** On a 404 a client goes on to another compression or does without. On a 502 it retries, and then gives up. */
function mayAnswer404(parts: RepositoryParts, { request, target }: Client): boolean {
  if (!request.policy.standsInForMirrors || !target.isMounted || request.hasSent?.()) return false;
  return parts.catalogue.isOptional(target.address) && !isKnownSignature(parts, target);
}
