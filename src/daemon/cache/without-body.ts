import { isPayload, isRedirect } from '../../http/statuses.js';
import type { Answer, Stored } from '../messages/answer.js';
import type { Store } from '../store/store.js';
import { isWebPage } from '../transfer/verifying/placement.js';
import { checkHead } from '../transfer/verifying/response-check.js';
import { webPage } from '../upstream/failure.js';
import { relay } from './answers/relay.js';
import { insteadOfBody } from './bucket.js';
import { addLinkedMetalink } from './claims.js';
import { dryRun } from './download.js';
import { bodilessEntries, entriesFor, updateEntries } from './entries.js';
import { byDigest, byRecord, fromLocalCopy, proofAskedOf, serveBlob, type Hit } from './held.js';
import type { CacheParts } from './parts.js';
import { nameIn, wholeHead } from './rules/responses.js';
import { closingDownload, entriesAt, select, supersededEntry, usableBlob } from './selection.js';
import type { Arrival, OriginResponse, Target } from './target.js';
import { mayBindByDigest, mustBeAuthorized } from './visibility.js';

/**
 * The headers may show that the body need not be stored: the file is cached after all, or is in the
 * bucket, or is only to be passed on. Undefined if the body is wanted, as it usually is. Resolves to
 * undefined after a wait, and the caller then looks again.
 */
export function withoutBody(
  cache: CacheParts,
  target: Target,
  arrival: Arrival,
): Promise<Answer | undefined> | undefined {
  const { request, file } = target;
  const { head, sent, reply, version } = arrival;
  const isFile = isPayload(head);
  const spared =
    closingDownload(cache, target, version) ??
    (isFile ? alreadyHeld(cache, target, arrival) : undefined) ??
    relayIfUnstorable(cache, target, arrival);
  if (spared) return spared;

  if (isFile) rejectWrongFile(cache, target, arrival);
  if (file.metalink) return addLinkedMetalink(cache, target, file.metalink);
  if (request.policy.headOnly) {
    const stated = { size: arrival.placement.size, name: nameIn(head) };
    return Promise.resolve(dryRun(target, select(cache, target, version).partial, stated));
  }
  if (!isFile || sent.method === 'HEAD' || proofAskedOf(cache, target)) return undefined;
  return insteadOfBody(cache, target, arrival, version, reply);
}

/** For a proxy client. What `--offline` may have to replay is noted all the same. */
function relayIfUnstorable(
  cache: CacheParts,
  target: Target,
  arrival: Arrival,
): Promise<Answer> | undefined {
  const { headOnly, unstorable } = target.request.policy;
  const { head, storage, reply } = arrival;
  if (unstorable !== 'relay' || (storage.store && !headOnly)) return undefined;

  if (headOnly ? isRedirect(head) || head.status === 404 : !isPayload(head)) {
    const holdsBytes = entriesAt(cache.store, target).some(({ blob }) => blob);
    updateEntries(cache, bodilessEntries(target, arrival, cache.now(), holdsBytes));
  } else if (!headOnly) updateEntries(cache, [], supersededEntry(cache, target, arrival));
  const reason = storage.store || headOnly ? 'not in the cache' : `not stored: ${storage.reason}`;
  return Promise.resolve(relay(cache, target, reply, reason));
}

/** By a digest, or by a validator that has not changed. */
function alreadyHeld(
  cache: CacheParts,
  target: Target,
  response: Arrival,
): Promise<Stored | undefined> | undefined {
  const {
    version,
    storage,
    placement: { size },
  } = response;
  const serve = (hit: Hit | undefined): Promise<Stored | undefined> | undefined =>
    hit && serveBlob(cache, target, hit, { isConfirmed: true });
  if (target.file.shared?.confirmed) return serve(byRecord(cache, target));

  const named = byDigest(cache, target, size);
  const sha256 = named?.sha256 ?? unchangedBlob(cache.store, target, response, version, size);
  if (sha256 === undefined)
    return proofAskedOf(cache, target) ? undefined : fromLocalCopy(cache, target);

  const blob = cache.store.files.blob(sha256);
  const mayBind = !named || (target.file.announced && blob && mayBindByDigest(blob));
  const binds =
    mayBind && storage.store && !target.request.policy.headOnly
      ? entriesFor(target, response, { version, blob: sha256 })
      : undefined;
  const unchanged = {
    basis: 'revalidated',
    reason: 'the origin says that it has not changed',
  } as const;
  return serve({ ...(named ?? unchanged), sha256, head: wholeHead(response.head), binds });
}

/**
 * The held blob, if a 200 has the same validator. A shared cache must use the new body instead (RFC
 * 9111 §4.3.3), except where the 200 only authorises a private entry.
 */
function unchangedBlob(
  store: Store,
  target: Target,
  { sent }: OriginResponse,
  version: string,
  size: number | undefined,
): string | undefined {
  const { isShared, refresh } = target.request.policy;
  return entriesAt(store, target).find((entry) => {
    const blob = usableBlob(store, target, entry);
    if (!blob || blob.size !== size) return false;
    const isSameVersion = entry.version === version;
    if (!mustBeAuthorized(target, entry.response)) return isSameVersion && !isShared && !refresh;
    const isClaimed = target.file.expectation.claims.some(({ hex }) => hex === blob.id);
    return sent.form.breadth !== 'verbatim' && (isSameVersion || isClaimed);
  })?.blob;
}

/** Refuses what cannot be the file before it can displace what is held. */
function rejectWrongFile(cache: CacheParts, target: Target, arrival: Arrival): void {
  const { head, url, placement, version } = arrival;
  checkHead(arrival, placement, target.file.expectation);
  if (!isWebPage(head)) return;
  const { entry, partial } = select(cache, target, version);
  const wasFile = partial && !(entry && isWebPage(entry.response));
  if (wasFile && placement.size !== partial.size) throw webPage(url);
}
