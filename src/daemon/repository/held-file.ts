import { isPayload } from '../../http/statuses.js';
import type { HttpUrl } from '../../http/url.js';
import type { Settings } from '../config/settings.js';
import type { Consumer, Serve } from '../messages/answer.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import type { HeldFile } from '../store/index/generations.js';
import type { Store } from '../store/store.js';

/** The last public response to a URL, if its body is held. */
export function heldFile(store: Store, settings: Settings, url: HttpUrl): HeldFile | undefined {
  const entry = store.entries
    .under(settings.keyOf(url, []).key)
    .find(({ response }) => isPayload(response) && !response.private);
  if (!entry?.blob || !store.files.blob(entry.blob)) return undefined;
  return { url: url.href, blob: entry.blob, head: entry.response };
}

/** Answers with a blob and asks nobody. It goes through the flow, which decides who may have it. */
export function serveBlob<T>(
  request: CacheRequest,
  sha256: string,
  consume: Consumer<T>,
  flow: Serve,
): Promise<T> {
  const claims = [{ algorithm: 'sha-256', hex: sha256, author: 'repository' } as const];
  const offline = withPolicy(request, { offline: true, refresh: false });
  return flow({ ...offline, expectation: { claims } }, consume);
}

/** Gives a client an earlier response, marked as stale. */
export function asStale<T>({ head }: HeldFile, reason: string, consume: Consumer<T>): Consumer<T> {
  return (answer) =>
    consume(answer.kind === 'stored' ? { ...answer, basis: 'stale', reason, head } : answer);
}
