import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, SemelError, systemCode } from '../../errors.js';
import type { HttpUrl } from '../../http/url.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import { combinedFailure, ranked, type Candidate } from '../transfer/sources/candidates.js';
import { RetryBudget, retryPolicy } from '../transfer/sources/retry-budget.js';
import { SourceFailure } from '../upstream/failure.js';
import type { Hosts } from '../upstream/hosts.js';
import { MAX_SOURCES } from './byte-sources.js';
import { newAttempt, type Attempt, type Target } from './target.js';

/** How often a request starts again because the file changed, or a transfer that it had joined failed. */
const MAX_RESTARTS = 4;
const UNREACHABLE = /^(ECONNREFUSED|E(HOST|NET)UNREACH|ETIMEDOUT|ENOTFOUND|EAI_AGAIN)$/;

interface Source extends Candidate {
  url: HttpUrl;
  failure?: SemelError;
}

/** Which source a request tries next, and when it is time to give up. */
export class Sources {
  #request: CacheRequest;
  #made: Source[] | undefined;
  #restarts = 0;
  #changes = 0;

  constructor(
    request: CacheRequest,
    private readonly hosts: Hosts,
    private readonly now: () => number,
  ) {
    this.#request = request;
  }

  /** The request for the next attempt. After a disk failure, a proxy client's request bypasses the cache. */
  get request(): CacheRequest {
    return this.#request;
  }

  /** Undefined if the request has no source. */
  first(): Attempt | undefined {
    const { sources } = this.#request;
    const [only] = sources;
    return only && sources.length === 1
      ? newAttempt(only, this.now())
      : this.#attemptAt(this.#usable);
  }

  /** After a failure. Undefined when every source has had its chances. */
  async next(): Promise<Attempt | undefined> {
    const usable = this.#usable;
    const delay = (usable[0]?.budget.readyAt ?? 0) - performance.now();
    if (delay > 0) await sleep(delay, undefined, { signal: this.#request.signal });
    return this.#attemptAt(usable);
  }

  /** Throws the failure if no further attempt could end differently. */
  noteFailure(target: Target, failure: SemelError): void {
    const candidate = this.#candidates.find(({ url }) => url === target.attempt.source);
    if (
      hasCode(failure, 'disk', 'disk-full') &&
      target.request.policy.unstorable === 'relay' &&
      !this.#request.policy.passThrough
    ) {
      this.#request = withPolicy(this.#request, { passThrough: true });
      return;
    }
    // The shared tier's record may be wrong about this URL, so try again without it.
    if (
      target.file.shared?.confirmed &&
      !this.#request.policy.ignoresRecords &&
      isOfSources(failure)
    ) {
      this.#request = withPolicy(this.#request, { ignoresRecords: true });
      this.#request.statistics.warn("the shared tier's record of this URL was of no use");
      return;
    }
    if (failure.code === 'changed') this.#changes += 1;
    const mayEndDifferently =
      failure.code === 'changed' || (target.attempt.download === 'joined' && isOfSources(failure));
    if (mayEndDifferently && this.#restarts++ < MAX_RESTARTS) return;
    if (!candidate || !isOfSources(failure)) throw failure;

    candidate.failure = failure;
    if (target.attempt.download === 'own-with-mirrors') this.#spendAll(failure);
    else if (target.attempt.download === 'own') candidate.budget.spend();
    else if (this.#isHopeless(target, failure) && this.#outageLeftMs(target) === 0)
      candidate.budget.spend();
    else candidate.budget.charge(failure, target.redirects > 0 && failure.code !== 'bad-redirect');
    const hasOthers = this.#candidates.some(({ budget }) => !budget.isSpent);
    if (hasOthers && candidate.budget.isSpent && failure.code !== 'not-cached')
      this.#request.statistics.warn(failure.message);
    if (!hasOthers && target.attempt.download === undefined)
      this.#waitOutOutage(target, candidate.budget, failure);
  }

  get failure(): SemelError {
    const failures = this.#candidates.flatMap(({ failure }) => failure ?? []);
    return (
      combinedFailure(failures) ??
      new SemelError('no-source', 'the file has no source', { hint: 'Give a URL.' })
    );
  }

  /** Built lazily, so that a request whose only source answers does not pay for them. */
  get #candidates(): Source[] {
    const { policy, requester, sources } = this.#request;
    // A proxy client would rather hear of a failure at once, and has retries of its own.
    const retries = policy.patient ? retryPolicy(requester.network, policy).retries : 0;
    return (this.#made ??= sources
      .slice(0, MAX_SOURCES)
      .map((url) => ({ url, host: this.hosts.of(url.origin), budget: new RetryBudget(retries) })));
  }

  /** Best first. */
  get #usable(): Source[] {
    return ranked(this.#candidates.filter(({ budget }) => !budget.isSpent));
  }

  #attemptAt([best, ...others]: Source[]): Attempt | undefined {
    if (!best) return undefined;
    const isRetry = this.#restarts > 0 || best.failure !== undefined;
    return newAttempt(best.url, this.now(), {
      isRetry,
      hasAlternative: others.length > 0,
      keepsChanging: this.#changes > 1,
    });
  }

  /** A port that refuses the very first connection is more likely mistyped than about to open. */
  #isHopeless({ attempt: { isRetry }, redirects }: Target, failure: SemelError): boolean {
    const wantsRetries = this.#request.requester.network.retries !== undefined;
    return (
      systemCode(failure.cause) === 'ECONNREFUSED' && !isRetry && redirects === 0 && !wantsRetries
    );
  }

  /** A host that has answered this command, and now cannot be reached, is waited for by all of its files. */
  #waitOutOutage(target: Target, budget: RetryBudget, failure: SemelError): void {
    const isUnreachable =
      hasCode(failure, 'network') && UNREACHABLE.test(systemCode(failure.cause) ?? '');
    if (!isUnreachable || this.#outageLeftMs(target) === 0 || !budget.extend(Infinity)) return;
    const { statistics } = this.#request;
    statistics.retry = { reason: failure.message, count: budget.failures, at: budget.readyAt };
    statistics.onRetry?.(statistics.retryNotice);
  }

  #outageLeftMs({ url, request: { requester, policy } }: Target): number {
    const { outageMs = 0 } = retryPolicy(requester.network, policy);
    const answeredAt = this.hosts.of(url.origin).lastAnswerTo(requester.network.batch);
    return answeredAt === undefined ? 0 : Math.max(0, answeredAt + outageMs - performance.now());
  }

  #spendAll(failure: SemelError): void {
    for (const candidate of this.#candidates) {
      candidate.budget.spend();
      candidate.failure = failure;
    }
  }
}

/** Whether other sources, or the same one later, might not fail like this. */
function isOfSources(failure: SemelError): boolean {
  const sourceCodes = [
    'network',
    'timeout',
    'tls',
    'http-status',
    'bad-response',
    'bad-redirect',
    'forbidden-address',
    'not-cached',
  ] as const;
  return (
    failure instanceof SourceFailure ||
    hasCode(failure, ...sourceCodes, 'digest-mismatch', 'size-mismatch')
  );
}
