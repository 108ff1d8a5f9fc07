import { hasCode } from '../../errors.js';
import type { Consumer, Serve } from '../messages/answer.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';

/** For a request that has been given a digest. The bytes can be held to it only by whoever follows the redirects. */
export function serveClaimed<T>(
  serve: Serve,
  request: CacheRequest,
  consume: Consumer<T>,
): Promise<T> {
  return serve(withPolicy(request, { redirects: 'follow' }), consume).catch((error: unknown) => {
    // They may lead to a server that only the client trusts.
    if (!hasCode(error, 'tls') || request.hasSent?.()) throw error;
    return serve(request, consume);
  });
}
