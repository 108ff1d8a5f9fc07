import { formatRangeSpec, specOf } from '../../http/ranges.js';
import { isPayload } from '../../http/statuses.js';
import { SMALL_SIZE } from '../store/files/blob.js';
import { isWebPage, place, type Placement } from '../transfer/verifying/placement.js';
import { vet } from '../transfer/verifying/vetting.js';
import { webPage } from '../upstream/failure.js';
import type { Response } from './forward.js';
import type { Hop } from './hop.js';
import type { Candidates } from './lookup.js';
import type { BodyPlan, ServeBlob } from './plan.js';
import { bodilessEntries, entriesFor } from './rules/entries.js';
import { byDigest, closingTransfer, namedBlob } from './rules/hits.js';
import { dryRun } from './rules/mirrors.js';
import { isSentAsIs } from './rules/origin-request.js';
import { nameIn, wholeHead } from './rules/responses.js';
import { partialFor, select, usableBlob, type Selected } from './rules/selection.js';
import { byRecord, insteadOfBody } from './rules/shared-tier.js';
import { judgeStorability } from './rules/storability.js';
import { isLone } from './rules/versions.js';
import { mayBindByDigest, mustBeAuthorized } from './visibility.js';

/** A response whose body is the answer. `isAtHand` says that all of the body came with the head. */
export type Arrival = Response & { isAtHand: boolean };

/** The second decision: a head may show that the bytes are held after all. Pure: it throws if the body cannot be the file. */
export function decideBody(
  hop: Hop,
  arrival: Arrival,
  candidates: Candidates,
  now: number,
): BodyPlan {
  const { headOnly, unstorable } = hop.request.policy;
  if (isSentAsIs(hop)) return { action: 'relay', reason: 'passed through' };
  const storage = judgeStorability(hop, arrival, now);
  const isFile = isPayload(arrival.head);
  const held =
    closingTransfer(candidates) ??
    (isFile ? alreadyHeld(hop, arrival, candidates, storage.store) : undefined);
  if (held) return held;
  if (headOnly && unstorable === 'relay') return { action: 'relay', reason: 'not in the cache' };

  const selected = select(hop, candidates);
  const { entry } = selected;
  const isSuperseded =
    isFile && !storage.store && entry?.blob && entry.response.private === hop.isPrivate;
  const obsolete = isSuperseded ? entry : undefined;
  if (!storage.store && unstorable === 'relay') {
    const entries = isFile
      ? []
      : bodilessEntries(
          hop,
          arrival,
          now,
          candidates.entries.some(({ blob }) => blob),
        );
    return { action: 'relay', reason: `not stored: ${storage.reason}`, obsolete, entries };
  }

  const placement = place(arrival.head, arrival.url);
  if (isFile) screen(hop, arrival, placement, selected);
  if (hop.metalink) return { action: 'read-metalink', url: hop.metalink };
  if (headOnly)
    return dryRun(hop, selected.partial, { size: placement.size, name: nameIn(arrival.head) });
  if (arrival.sent.method === 'HEAD') return { action: 'ask-for-body' };
  const isDoubted = namedBlob(hop, candidates.blobs)?.needs !== undefined;
  const shared =
    isFile && !isDoubted ? insteadOfBody(hop, arrival, placement.size, candidates) : undefined;
  if (shared) return shared;
  const isNew = storage.store && isFile && !selected.partial;
  if (isNew && needsNoTransfer(hop, arrival, placement)) return { action: 'store' };
  return { ...download(hop, arrival, candidates, storage.store), obsolete };
}

/** By a digest, or by a validator that has not changed. */
function alreadyHeld(
  hop: Hop,
  arrival: Arrival,
  candidates: Candidates,
  mayStore: boolean,
): BodyPlan | undefined {
  if (hop.shared.confirmed) return byRecord(hop, candidates);
  const head = wholeHead(arrival.head);
  const bound = (plan: ServeBlob): ServeBlob =>
    mayStore && !hop.request.policy.headOnly
      ? { ...plan, binds: entriesFor(hop, arrival, { blob: plan.sha256 }) }
      : plan;

  const digestHit = byDigest(hop, candidates, place(arrival.head, arrival.url).size);
  if (digestHit?.action === 'import') return digestHit;
  if (digestHit) {
    const blob = candidates.blobs.find(({ sha256 }) => sha256 === digestHit.sha256);
    const binds = hop.announced && blob && mayBindByDigest(blob);
    return binds ? bound({ ...digestHit, head }) : { ...digestHit, head };
  }
  const sha256 = unchangedBlob(hop, arrival, candidates);
  const why = { basis: 'revalidated', reason: 'the origin says that it has not changed' } as const;
  return sha256 === undefined ? undefined : bound({ action: 'serve-blob', sha256, head, ...why });
}

/** A shared cache takes a 200 at its word (RFC 9111 §4.3.3), except as the origin's yes to a private entry. */
function unchangedBlob(
  hop: Hop,
  { head, url, sent }: Arrival,
  { entries }: Candidates,
): string | undefined {
  const { role, refresh } = hop.request.policy;
  const isClaimed = (sha256: string): boolean =>
    hop.expectation.claims.some(({ hex }) => hex === sha256);
  return entries.find((stored) => {
    const { entry } = stored;
    const blob = usableBlob(hop, stored);
    if (!blob) return false;
    const isSameVersion = entry.version === hop.answeredWith;
    const isConfirmed = mustBeAuthorized(hop, entry.response)
      ? sent.asking.breadth !== 'verbatim' && (isSameVersion || isClaimed(blob.sha256))
      : isSameVersion && role !== 'shared' && !refresh;
    return isConfirmed && blob.size === place(head, url).size;
  })?.entry.blob;
}

/** Refuses what cannot be the file before it can displace what is held. */
function screen(
  hop: Hop,
  arrival: Arrival,
  placement: Placement,
  { entry, partial }: Selected,
): void {
  vet(arrival, placement, hop.expectation);
  const wasFile = partial && !(entry && isWebPage(entry.response));
  if (wasFile && isWebPage(arrival.head) && placement.size !== partial.size)
    throw webPage(arrival.url);
}

function needsNoTransfer(
  { request, expectation }: Hop,
  { isAtHand }: Arrival,
  placement: Placement,
): boolean {
  const { isWhole, size = Infinity, coding } = placement;
  const isPlain =
    !coding && !request.ranges && !expectation.pieces && !request.requester.network.limitRate;
  return isAtHand && isWhole && size <= SMALL_SIZE && isPlain;
}

function download(hop: Hop, arrival: Arrival, candidates: Candidates, mayStore: boolean): BodyPlan {
  const { answeredWith: version, request, expectation } = hop;
  const { span, size, isWhole } = place(arrival.head, arrival.url);
  const partial = partialFor(hop, candidates);
  const isResized =
    partial?.version === version && (partial?.size ?? size) !== (size ?? partial?.size);
  const isLoneSlice = !isWhole && isLone(version) && span.end - span.start !== size;
  const loneRange = isLoneSlice ? formatRangeSpec(specOf(span)) : undefined;
  return {
    action: 'transfer',
    partial: isResized ? undefined : partial,
    retiresVersion: isResized,
    version,
    head: wholeHead(arrival.head),
    body: { span, size },
    storesWhole: isWhole && request.ranges !== undefined && mayStore,
    // Bytes that a digest names are no secret of this response's, whatever it says about storing.
    transient: !mayStore && (expectation.claims.length === 0 || request.ranges !== undefined),
    awaiting: mayStore ? entriesFor(hop, arrival, { loneRange }) : [],
  };
}
