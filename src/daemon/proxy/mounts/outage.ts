import { hasCode, messageOf } from '../../../errors.js';
import { isPayload } from '../../../http/statuses.js';
import type { Cache } from '../../cache/cache.js';
import type { Consumer, Serve, Stored } from '../../messages/answer.js';
import { withPolicy, type CacheRequest } from '../../messages/request.js';
import { upstreamStatusOf } from '../refusal.js';

/** What a registry says of a package that has been withdrawn, or made private. */
const WITHDRAWN = [401, 404, 410];

/**
 * While a mount's registry is down or limits its rate, serves the last public copy as stale. Package
 * clients revalidate their indexes every time, and would otherwise fail.
 */
export function withStaleIfError(cache: Cache, serve = cache.serve): Serve {
  return async (request, consume) => {
    try {
      return await serve(request, async (answer) => {
        const status = 'head' in answer ? answer.head.status : 0;
        if (WITHDRAWN.includes(status)) forgetPublicCopy(cache, request);
        const held =
          isOutage(status) &&
          (await lastCopy(cache, request, consume, `the registry answered ${status}`));
        return held ? held.result : consume(answer);
      });
    } catch (error) {
      const isDown = hasCode(error, 'network', 'timeout') || isOutage(upstreamStatusOf(error) ?? 0);
      const held =
        isDown &&
        !request.hasSent?.() &&
        (await lastCopy(cache, request, consume, messageOf(error)));
      if (held) return held.result;
      throw error;
    }
  };
}

export function isOutage(status: number): boolean {
  return status === 429 || status >= 500;
}

function hasLogin({ sources, requester }: CacheRequest): boolean {
  return sources.some((url) => requester.sendsCredentialsTo(url));
}

/** Drops the copy of a withdrawn package, so that a later outage does not serve it. */
function forgetPublicCopy(cache: Cache, request: CacheRequest): void {
  const { url } = request;
  if (!url || hasLogin(request)) return;
  if (cache.entriesOf(url).some(({ response }) => isPayload(response) && !response.private))
    cache.invalidate(url);
}

async function lastCopy<T>(
  cache: Cache,
  request: CacheRequest,
  consume: Consumer<T>,
  why: string,
): Promise<{ result: T } | undefined> {
  // Only the registry can check a login.
  if (hasLogin(request)) return undefined;
  const stale = { basis: 'stale', reason: `a stale copy stands in, because ${why}` } as const;
  return withHeldCopy(cache, request, (held) => {
    if (held.body.blob?.private) return undefined;
    return consume(held.basis === 'digest-hit' ? held : { ...held, ...stale });
  });
}

/** Reads from the cache alone. Undefined if there is no copy, or if `use` declines it. */
export function withHeldCopy<T>(
  cache: Cache,
  request: CacheRequest,
  use: (held: Stored) => Promise<T> | undefined,
): Promise<{ result: T } | undefined> {
  return cache
    .serve(withPolicy(request, { offline: true, refresh: false }), async (answer) => {
      const used = answer.kind === 'stored' && isPayload(answer.head) ? use(answer) : undefined;
      return used && { result: await used };
    })
    .catch((error: unknown) => {
      if (hasCode(error, 'not-cached')) return undefined;
      throw error;
    });
}
