import type { HttpUrl } from '../../http/url.js';
import type { CacheRequest } from '../messages/request.js';
import { Statistics } from '../transfer/statistics.js';

/** A request of our own, with no more rights than the client that gave cause for it. */
export function sideRequest(
  client: CacheRequest,
  sources: readonly HttpUrl[],
  signal: AbortSignal,
): CacheRequest {
  return {
    url: sources[0],
    sources,
    requester: client.requester,
    policy: {
      ...client.policy,
      redirects: 'follow',
      mirrorLists: 'ignore',
      refresh: false,
      headOnly: false,
      verify: false,
      passThrough: false,
      background: false,
    },
    statistics: new Statistics(),
    signal,
  };
}
