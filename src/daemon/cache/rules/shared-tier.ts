import { isDigestsOnly } from '../../shared/access.js';
/** The shared tier comes after the store and before the origin. A digest finds a blob there, and a URL record stands in for a digest. */
import { isStrong } from '../../../formats/digest.js';
import { parseCacheControl } from '../../../http/cache-control.js';
import { codingOf } from '../../../http/codings.js';
import { byteCount } from '../../../http/extents.js';
import { namesBucket } from '../../shared/access.js';
import type { SharedBlob } from '../../shared/bucket.js';
import type { Entry } from '../../store/index/entries.js';
import type { Hop, SharedFindings, Received } from '../hop.js';
import type { Candidates } from '../lookup.js';
import type { AskSharedTier, Fill, ServeBlob, TransferPlan } from '../plan.js';
import { mayBindByDigest } from '../visibility.js';
import { wantedBy } from '../wanted.js';
import { entriesFor } from './entries.js';
import { namesMetalink, wholeHead } from './responses.js';
import { partialFor, type Selected } from './selection.js';
import { judgeStorability } from './storability.js';
import { believeSameVersion, MIN_BYTES_TO_DROP, resourceToAskFor } from './url-records.js';
import { claimsToLookUp, validatedVersion } from './versions.js';

/** A range can only be verified with its whole file, which is worth it for a small file or a good part of one. */
const FILL = { anyRangeUpTo: 64 * 1024 * 1024, leastShare: 1 / 4 };
/** A proxy client that hears nothing for long gives up. */
const MAX_WITHHELD_FROM_CLIENT = 256 * 1024 * 1024;
const DIGEST = 'digest';
const BY_RECORD = 'the shared tier has it, on the word of whoever can write to the bucket';

/** Before the origin is asked. */
export function fromSharedTier(
  hop: Hop,
  candidates: Candidates,
  { entry, partial }: Selected,
): AskSharedTier | TransferPlan | Fill | undefined {
  if (!usesSharedTier(hop) || hop.asking) return undefined;
  if (hasStrongClaim(hop))
    return claimsToLookUp(hop).length > 0 ? byDigestInBucket(hop, candidates) : undefined;
  const isUnknown = !entry?.blob && !partial && (hop.request.conditions ?? []).length === 0;
  return isUnknown ? askForRecord(hop) : undefined;
}

/** The head of a file may give its digest, or show a newer version than the one that was held. */
export function insteadOfBody(
  hop: Hop,
  received: Received,
  size: number | undefined,
  candidates: Candidates,
): AskSharedTier | TransferPlan | undefined {
  const isWorthIt = (size ?? 0) >= MIN_BYTES_TO_DROP && !codingOf(received.head);
  if (!isWorthIt || hop.request.ranges || !usesSharedTier(hop)) return undefined;
  if (isDigestsOnly(hop.attempt.settings.shared, hop.request.requester.network)) return undefined;
  if (!hasStrongClaim(hop)) {
    const ask = askForRecord(hop);
    return ask && { ...ask, received };
  }
  const plan = byDigestInBucket(hop, candidates);
  if (plan?.action !== 'transfer') return plan?.action === 'fill' ? undefined : plan;
  return hop.shared.confirmed ? plan : { ...plan, ...asAnswerOf(hop, received) };
}

/** The blob of a confirmed record may be held under another URL, or have just come for a range. */
export function byRecord(hop: Hop, { blobs }: Candidates): ServeBlob | undefined {
  const { confirmed } = hop.shared;
  const blob = blobs.find((one) => mayBindByDigest(one) && !hop.unusable.includes(one.sha256));
  if (!confirmed || !blob) return undefined;
  const reason = 'the origin confirmed the version that the shared tier knows';
  const { sha256 } = blob;
  return {
    action: 'serve-blob',
    sha256,
    basis: 'revalidated',
    reason,
    ...asAnswerOf(hop, confirmed, sha256),
  };
}

export function believeSharedTier(
  hop: Hop,
  { resource = DIGEST, received }: AskSharedTier,
  { blob, record }: Pick<SharedFindings, 'blob' | 'record'>,
): Hop {
  const asked = [...hop.shared.asked, resource];
  if (resource === DIGEST) return { ...hop, shared: { asked, blob } };
  if (!received) return { ...hop, shared: { asked, record } };
  const answered = { ...hop, shared: { asked } };
  return record ? believeSameVersion(answered, record, received) : answered;
}

/** Whether the requester can wait until all of a blob has been verified. */
export function mayWithhold({ request }: Hop, { size }: SharedBlob): boolean {
  return request.policy.patient || size <= MAX_WITHHELD_FROM_CLIENT;
}

/** Not even the digest of a private file is told. */
export function usesSharedTier(hop: Hop): boolean {
  const { policy, requester } = hop.request;
  if (!namesBucket(hop.attempt.settings.shared, requester.network)) return false;
  const isLocalOnly =
    policy.offline === true || parseCacheControl(hop.fields).has('only-if-cached');
  // Some proxy clients ask for validation every time, and a record gets them that.
  const wantsOrigin = policy.headOnly === true || (policy.refresh && policy.role !== 'shared');
  return (
    !hop.isPrivate &&
    !policy.sendsSharedLogin &&
    !isLocalOnly &&
    !wantsOrigin &&
    !namesMetalink(hop)
  );
}

function byDigestInBucket(
  hop: Hop,
  candidates: Candidates,
): AskSharedTier | TransferPlan | Fill | undefined {
  const { asked, blob, confirmed } = hop.shared;
  const partial = hop.request.ranges ? undefined : partialFor(hop, candidates);
  if (!blob) {
    const isSettled =
      asked.includes(DIGEST) || confirmed !== undefined || partial?.transfer !== undefined;
    return isSettled ? undefined : { action: 'ask-shared-tier' };
  }
  if (hop.request.ranges) return isWorthFilling(hop, blob) ? { action: 'fill' } : undefined;
  const reason = confirmed ? BY_RECORD : 'the shared tier has it';
  const why = partial ? undefined : ({ basis: 'downloaded', reason } as const);
  return { action: 'transfer', partial, why, ...(confirmed && asAnswerOf(hop, confirmed)) };
}

function isWorthFilling(hop: Hop, blob: SharedBlob): boolean {
  const share = byteCount(wantedBy(hop.request.ranges, blob.size)) / blob.size;
  return blob.size <= FILL.anyRangeUpTo || (share >= FILL.leastShare && mayWithhold(hop, blob));
}

function askForRecord(hop: Hop): AskSharedTier | undefined {
  const resource = resourceToAskFor(hop);
  return resource === undefined ? undefined : { action: 'ask-shared-tier', resource };
}

/** The origin's own head, and the entries that its URL gets once the bytes are verified. */
function asAnswerOf(
  hop: Hop,
  received: Received,
  blob = hop.shared.blob?.sha256,
): { head: Received['head']; binds: Entry[] } {
  const version = hop.answeredWith ?? validatedVersion(hop, received);
  const { store } = judgeStorability(
    { ...hop, request: { ...hop.request, ranges: undefined } },
    received,
    received.head.receivedAt,
  );
  const fromRecord = hop.expectation.claims.some(({ author }) => author === 'shared-tier');
  const entries =
    store && (fromRecord || hop.announced) ? entriesFor(hop, received, { version, blob }) : [];
  return {
    head: wholeHead(received.head),
    binds: entries.map((entry) =>
      fromRecord ? { ...entry, response: { ...entry.response, fromRecord } } : entry,
    ),
  };
}

export function hasStrongClaim({ expectation }: Hop): boolean {
  return expectation.claims.some(isStrong);
}
