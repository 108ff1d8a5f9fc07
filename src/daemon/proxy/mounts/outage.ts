import { hasCode, messageOf } from '../../../errors.js';
import { isPayload } from '../../../http/statuses.js';
import type { Consumer, Serve } from '../../messages/answer.js';
import { withPolicy, type CacheRequest } from '../../messages/request.js';
import { upstreamStatusOf } from '../refusal.js';

/**
 * A mount with a format stands in for its registry. While that is down or limits its rate, it gives
 * the last public copy, and says so. Package clients ask for a new index every time, and would get none.
 */
export function outlastingOutages(serve: Serve): Serve {
  return async (request, consume) => {
    try {
      return await serve(request, async (answer) => {
        const status = 'head' in answer ? answer.head.status : 0;
        const held =
          isOutage(status) &&
          (await lastCopy(serve, request, consume, `the registry answered ${status}`));
        return held ? held.result : consume(answer);
      });
    } catch (error) {
      const isDown = hasCode(error, 'network', 'timeout') || isOutage(upstreamStatusOf(error) ?? 0);
      const held =
        isDown &&
        !request.hasSent?.() &&
        (await lastCopy(serve, request, consume, messageOf(error)));
      if (held) return held.result;
      throw error;
    }
  };
}

function isOutage(status: number): boolean {
  return status === 429 || status >= 500;
}

async function lastCopy<T>(
  serve: Serve,
  request: CacheRequest,
  consume: Consumer<T>,
  why: string,
): Promise<{ result: T } | undefined> {
  // Only the registry can say yes to a login.
  if (request.sources.some((url) => request.requester.sendsCredentialsTo(url))) return undefined;
  return serve(withPolicy(request, { offline: true, refresh: false }), async (answer) => {
    if (answer.kind !== 'stored' || !isPayload(answer.head) || answer.body.blob?.private)
      return undefined;
    const stale = { basis: 'stale', reason: `a stale copy stands in, because ${why}` } as const;
    return {
      result: await consume(answer.basis === 'digest-hit' ? answer : { ...answer, ...stale }),
    };
  }).catch((error: unknown) => {
    if (hasCode(error, 'not-cached')) return undefined;
    throw error;
  });
}
