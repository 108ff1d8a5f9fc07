import type { Answer } from '../messages/answer.js';
import type { Entry } from '../store/index/entries.js';
import type { Redirect } from '../upstream/follow.js';
import { addResponseClaims } from './claims.js';
import { fromEntrysPartial } from './download.js';
import { freshen } from './entries.js';
import { actOnStored, serveBlob } from './held.js';
import type { CacheParts } from './parts.js';
import { isAnswer, isOtherThanFile } from './rules/responses.js';
import { withBody } from './selection.js';
import type { OriginResponse, Target } from './target.js';

/** For a 304 (RFC 9111 §4.3.4). Undefined if what it confirms turns out damaged, or of no use to this request. */
export async function revalidated(
  cache: CacheParts,
  target: Target,
  response: OriginResponse,
  stored: Entry,
): Promise<Answer | Redirect | undefined> {
  let entry = freshen(cache, target, stored, response);
  const { response: head, version } = entry;
  if (!isOtherThanFile(target, stored.response))
    addResponseClaims(target, { claims: response.statement.claims });
  if (!isAnswer(target, head, cache.now())) return actOnStored(cache, target, head);

  if (!entry.blob) {
    // A download may have given the entry its blob while the origin was being asked.
    await cache.inFlight.closing([version]);
    entry = {
      ...entry,
      blob: cache.store.entries.under(entry.key).find((one) => one.version === version)?.blob,
    };
  }
  const why = { basis: 'revalidated', reason: 'the origin confirmed the cached copy' } as const;
  const selected = withBody(cache, target, entry);
  if (selected && entry.blob) return serveBlob(cache, target, { sha256: entry.blob, head, ...why });
  return selected && fromEntrysPartial(cache, target, selected, why);
}
