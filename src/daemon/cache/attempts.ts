import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, systemCode, type SemelError } from '../../errors.js';
import type { HttpUrl } from '../../http/url.js';
import { SourceFailure } from '../upstream/failure.js';
import { RetryBudget, retryPolicy } from '../transfer/sources/retry-budget.js';
import { combinedFailure } from '../transfer/sources/source-pool.js';
import type { Hosts } from '../upstream/hosts.js';
import type { Attempt, Hop } from './hop.js';
import { MAX_SOURCES } from './rules/mirrors.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';

export type NextAttempt = Omit<Attempt, 'startedAt' | 'settings'>;

/** How often a request starts again because the file changed under it, or a shared transfer let it down. */
const MAX_RESTARTS = 4;
const UNREACHABLE = /^(ECONNREFUSED|E(HOST|NET)UNREACH|ETIMEDOUT|ENOTFOUND|EAI_AGAIN)$/;

interface Candidate {
  url: HttpUrl;
  budget: RetryBudget;
  failure?: SemelError;
}

/** Which source a request tries next, and when it is time to give up. */
export class Attempts {
  readonly #hosts: Hosts;
  readonly #candidates: Candidate[];
  #request: CacheRequest;
  #restarts = 0;
  #changes = 0;

  constructor(request: CacheRequest, hosts: Hosts) {
    // A proxy client would rather hear of a failure at once, and has retries of its own.
    const { policy, requester } = request;
    const retries = policy.patient ? retryPolicy(requester.network, policy).retries : 0;
    this.#hosts = hosts;
    this.#request = request;
    this.#candidates = request.sources
      .slice(0, MAX_SOURCES)
      .map((url) => ({ url, budget: new RetryBudget(retries) }));
  }

  /** As it now stands: once the disk has failed, a proxy client's is passed through. */
  get request(): CacheRequest {
    return this.#request;
  }

  /** Undefined when every source has had its chances. */
  async next(): Promise<NextAttempt | undefined> {
    const usable = this.#candidates.filter(({ budget }) => !budget.isSpent);
    const isShunned = ({ url }: Candidate): number => Number(this.#hosts.of(url.origin).isShunned);
    const [best] = usable.sort(
      (a, b) => isShunned(a) - isShunned(b) || a.budget.failures - b.budget.failures,
    );
    if (!best) return undefined;
    const delay = best.budget.readyAt - performance.now();
    if (delay > 0) await sleep(delay, undefined, { signal: this.#request.signal });
    const isRetry = this.#restarts > 0 || best.failure !== undefined;
    return {
      start: best.url,
      isRetry,
      hasAlternative: usable.length > 1,
      keepsChanging: this.#changes > 1,
    };
  }

  /** Throws the failure if no further attempt could end differently. */
  noteFailure(hop: Hop, failure: SemelError): void {
    const candidate = this.#candidates.find(({ url }) => url === hop.attempt.start);
    if (
      hasCode(failure, 'disk', 'disk-full') &&
      hop.request.policy.unstorable === 'relay' &&
      !this.#request.policy.passThrough
    ) {
      this.#request = withPolicy(this.#request, { passThrough: true });
      return;
    }
    // The origin may not have the bytes that a record gave its URL.
    if (hop.shared.confirmed && !this.#request.policy.ignoresRecords && isOfSources(failure)) {
      this.#request = withPolicy(this.#request, { ignoresRecords: true });
      this.#request.statistics.warn("the shared tier's record of this URL was of no use");
      return;
    }
    if (failure.code === 'changed') this.#changes += 1;
    const mayEndDifferently =
      failure.code === 'changed' || (hop.transfer === 'joined' && isOfSources(failure));
    if (mayEndDifferently && this.#restarts++ < MAX_RESTARTS) return;
    if (!candidate || !isOfSources(failure)) throw failure;

    candidate.failure = failure;
    if (hop.transfer === 'own-with-mirrors') this.#spendAll(failure);
    else if (hop.transfer === 'own') candidate.budget.spend();
    else if (this.#isHopeless(hop, failure) && this.#outageLeftMs(hop) === 0)
      candidate.budget.spend();
    else candidate.budget.charge(failure, hop.redirects > 0 && failure.code !== 'bad-redirect');
    const hasOthers = this.#candidates.some(({ budget }) => !budget.isSpent);
    if (hasOthers && candidate.budget.isSpent && failure.code !== 'not-cached')
      this.#request.statistics.warn(failure.message);
    if (!hasOthers && hop.transfer === undefined)
      this.#waitOutOutage(hop, candidate.budget, failure);
  }

  get failure(): SemelError | undefined {
    return combinedFailure(this.#candidates.flatMap(({ failure }) => failure ?? []));
  }

  /** A port that refuses the very first connection is more likely mistyped than about to open. */
  #isHopeless({ attempt: { isRetry }, redirects }: Hop, failure: SemelError): boolean {
    const wantsRetries = this.#request.requester.network.retries !== undefined;
    return (
      systemCode(failure.cause) === 'ECONNREFUSED' && !isRetry && redirects === 0 && !wantsRetries
    );
  }

  /** A host that has answered this command, and now cannot be reached, is waited for by all of its files. */
  #waitOutOutage(hop: Hop, budget: RetryBudget, failure: SemelError): void {
    const isUnreachable =
      hasCode(failure, 'network') && UNREACHABLE.test(systemCode(failure.cause) ?? '');
    if (!isUnreachable || this.#outageLeftMs(hop) === 0 || !budget.extend(Infinity)) return;
    const { statistics } = this.#request;
    statistics.retry = { reason: failure.message, count: budget.failures, at: budget.readyAt };
    statistics.onRetry?.(statistics.retryNotice);
  }

  #outageLeftMs({ url, request: { requester, policy } }: Hop): number {
    const { outageMs = 0 } = retryPolicy(requester.network, policy);
    const answeredAt = this.#hosts.of(url.origin).lastAnswerTo(requester.network.batch);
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
