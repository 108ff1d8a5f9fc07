import { asSemelError, hasCode, type SemelError } from '../../../errors.js';
import type { HttpUrl } from '../../../http/url.js';
import type { Answer, Consumer, Serve } from '../../messages/answer.js';
import type { CacheRequest } from '../../messages/request.js';
import { SourceFailure } from '../../upstream/failure.js';
import type { SilentMirrors } from './silence.js';

/** Why a mirror's answer will not do. */
export interface Miss {
  kind: 'unreachable' | 'faulty' | 'missing' | 'behind';
  failure: SemelError;
}

export interface FailoverRules {
  /** A mount stands in for faulty mirrors. The forward proxy passes their answers on. */
  isMounted: boolean;
  /** One mirror's 404 is then enough. */
  isOptional: boolean;
  isBehind?(answer: Answer): Promise<boolean>;
}

type Outcome<T> = { result: T } | { miss: Miss };

/**
 * For a file of which a copy is held: asks one mirror after another, and gives each only a few seconds
 * to start answering. `serveStale` is called if none of them will do.
 */
export class Failover {
  readonly #silent: SilentMirrors;
  readonly #flow: Serve;
  readonly #rules: FailoverRules;

  constructor(silent: SilentMirrors, flow: Serve, rules: FailoverRules) {
    this.#silent = silent;
    this.#flow = flow;
    this.#rules = rules;
  }

  async serve<T>(
    request: CacheRequest,
    consume: Consumer<T>,
    serveStale: (miss: Miss) => Promise<T>,
  ): Promise<T> {
    const { sources } = request;
    const silent = this.#silent;
    const misses: Miss[] = [];
    await silent.probe(
      sources.filter((url) => silent.has(url)),
      request,
      this.#flow,
    );
    for (const [position, url] of sources.entries()) {
      const others = sources.slice(position + 1);
      const isLastWord = others.length === 0 && misses.every(({ kind }) => kind === 'missing');
      if (silent.has(url)) {
        misses.push(silence(url));
        continue;
      }
      const outcome = await this.#ask(
        { ...request, url, sources: [url] },
        url,
        isLastWord,
        consume,
      );
      if ('result' in outcome) return outcome.result;
      misses.push(outcome.miss);
      // The rest are tried side by side, so that many silent mirrors cost no more than two.
      if (silent.has(url)) await silent.probe(others, request, this.#flow);
    }
    const telling =
      misses.find(({ kind }) => kind === 'behind') ?? misses.find(({ kind }) => kind !== 'missing');
    if (!telling) throw new Error('a request has no source');
    return serveStale(telling);
  }

  async #ask<T>(
    request: CacheRequest,
    url: HttpUrl,
    isLastWord: boolean,
    consume: Consumer<T>,
  ): Promise<Outcome<T>> {
    const givingUp = new AbortController();
    const watch = this.#silent.watch(url, () => givingUp.abort());
    const signal = AbortSignal.any([request.signal, givingUp.signal]);
    try {
      return await this.#flow({ ...request, signal }, async (answer) => {
        watch.end(true);
        const miss = await this.#judge(url, answer, isLastWord);
        return miss ? { miss } : { result: await consume(answer) };
      });
    } catch (error) {
      if (request.signal.aborted || request.hasSent?.()) throw error;
      if (givingUp.signal.aborted) return { miss: silence(url) };
      const failure = asSemelError(error);
      if (hasCode(failure, 'network', 'timeout')) return { miss: { kind: 'unreachable', failure } };
      if (!this.#rules.isMounted || !(error instanceof SourceFailure)) throw error;
      return { miss: { kind: 'faulty', failure } };
    } finally {
      watch.end(false);
    }
  }

  async #judge(url: HttpUrl, answer: Answer, isLastWord: boolean): Promise<Miss | undefined> {
    if (answer.kind !== 'stored' && answer.kind !== 'relayed') return undefined;
    const { status } = answer.head;
    const rules = this.#rules;
    if (answer.kind === 'stored' && answer.basis === 'stale') {
      return miss('unreachable', url, 'it failed to answer');
    }
    if (!rules.isMounted || status === 412 || status === 416) return undefined;
    if (status >= 500 || status === 429) return miss('faulty', url, `it answered ${status}`);
    if (status < 400) {
      const isBehind = await rules.isBehind?.(answer);
      return isBehind ? miss('behind', url, 'it has an older version') : undefined;
    }
    const isFinal = isLastWord || (status === 404 && rules.isOptional);
    return isFinal ? undefined : miss('missing', url, `it answered ${status}`);
  }
}

function silence(url: HttpUrl): Miss {
  return miss('unreachable', url, 'it does not answer');
}

function miss(kind: Miss['kind'], url: HttpUrl, problem: string): Miss {
  const hint = 'Try again later, or add another mirror.';
  return { kind, failure: new SourceFailure('network', url, problem, { hint }) };
}
