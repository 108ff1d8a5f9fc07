import { parseCacheControl } from '../../http/cache-control.js';
import { byteCount } from '../../http/extents.js';
import { fieldValue } from '../../http/fields.js';
import { isPayload } from '../../http/statuses.js';
import { freshenFields } from '../../http/storability.js';
import { strongValidator } from '../../http/validators.js';
import type { Stored } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import { isDigestsOnly, namesBucket } from '../shared/access.js';
import type { Bucket, SharedBlob } from '../shared/bucket.js';
import { resourceOf, validatorOf, type UrlRecord } from '../shared/records.js';
import type { SharedTier } from '../shared/tier.js';
import { withClaims } from '../transfer/expectation.js';
import { place } from '../transfer/verifying/placement.js';
import type { Reply } from '../upstream/reply.js';
import { bucketOf, mayWithhold } from './byte-sources.js';
import { addResponseClaims, hasStrongClaim } from './claims.js';
import { download } from './download.js';
import { asOriginsAnswer } from './entries.js';
import type { CacheParts } from './parts.js';
import { namesMetalink } from './rules/responses.js';
import { claimsToLookUp, fingerprintOf, ownKey } from './rules/versions.js';
import { partialFor, trustsRecords, type Selected } from './selection.js';
import type { OriginResponse, Received, SharedFindings, Target } from './target.js';
import { notePrivacyOf } from './visibility.js';
import { wantedBy } from './wanted.js';

/**
 * The shared tier comes after the store and before the origin. A digest finds a blob there. Where URLs
 * are shared too, a record says which blob a version of a URL was. It counts once the origin has
 * confirmed that version, and its digest is then the weakest of claims: it only checks the bucket's bytes.
 */

/** A range can only be verified with its whole file, which is worth it for a small file or a good part of one. */
const FILL = { anyRangeUpTo: 64 * 1024 * 1024, leastShare: 1 / 4 };
/** A smaller response is not dropped for the bucket's copy: most of it arrives before the bucket answers. */
const MIN_BYTES_TO_DROP = 1024 * 1024;
const DIGEST = 'digest';
const BY_RECORD = 'the shared tier has it, on the word of whoever can write to the bucket';

/** Tries the bucket before the origin. Resolves to undefined after a lookup, or after storing the file. */
export function fromBucket(
  cache: CacheParts,
  target: Target,
  { entry, partial }: Selected,
): Promise<Stored | undefined> | undefined {
  if (!usesSharedTier(target)) return undefined;
  if (!hasStrongClaim(target)) {
    const isUnknown = !entry?.blob && !partial && (target.request.conditions ?? []).length === 0;
    return isUnknown ? askForRecord(cache, target) : undefined;
  }
  if (claimsToLookUp(target).length === 0) return undefined;
  const { blob, confirmed } = findingsOf(target);
  if (!blob) return askForBlob(cache, target);
  if (!target.request.ranges) return downloadBlob(cache, target, confirmed);
  return isWorthFilling(target, blob) ? fill(cache, target) : undefined;
}

/** Tries the bucket once the origin's headers have given the file's digest, or shown a new version. */
export function insteadOfBody(
  cache: CacheParts,
  target: Target,
  response: Received,
  version: string,
  reply: Reply,
): Promise<Stored | undefined> | undefined {
  const { request, settings } = target;
  if (
    request.ranges ||
    !usesSharedTier(target) ||
    isDigestsOnly(settings.shared, request.requester.network)
  )
    return undefined;
  const { size = 0, coding } = place(response.head, response.url);
  if (size < MIN_BYTES_TO_DROP || coding) return undefined;
  if (!hasStrongClaim(target)) return askForRecord(cache, target, response);
  const { blob, confirmed } = findingsOf(target);
  if (!blob) return askForBlob(cache, target, version);
  reply.close();
  return downloadBlob(cache, target, confirmed ?? response, version);
}

/** Never for a private file: even a lookup would tell the bucket its digest. */
export function usesSharedTier(target: Target): boolean {
  const { policy, requester } = target.request;
  if (!namesBucket(target.settings.shared, requester.network)) return false;
  const isLocalOnly =
    policy.offline === true || parseCacheControl(target.fields).has('only-if-cached');
  // Some proxy clients always send no-cache. A record suits them, since the origin has to confirm it.
  const wantsOrigin = policy.headOnly === true || (policy.refresh && !policy.isShared);
  return (
    !target.isPrivate &&
    !policy.sendsSharedLogin &&
    !isLocalOnly &&
    !wantsOrigin &&
    !namesMetalink(target)
  );
}

export async function askBucket<T>(
  tier: SharedTier,
  request: CacheRequest,
  question: (bucket: Bucket) => Promise<T>,
): Promise<T | undefined> {
  await tier.prepare(request.requester.network);
  const bucket = bucketOf(tier, request);
  if (!bucket || bucket.breaker.failure) return undefined;
  tier.reportUploads(bucket, request.statistics);
  try {
    return await question(bucket);
  } catch (error) {
    request.signal.throwIfAborted();
    tier.giveUp(bucket, error, request.statistics);
    return undefined;
  }
}

function findingsOf({ file }: Target): SharedFindings {
  return (file.shared ??= { asked: [] });
}

function askForBlob(
  cache: CacheParts,
  target: Target,
  version?: string,
): Promise<undefined> | undefined {
  const { request, file } = target;
  const shared = findingsOf(target);
  const isArriving = !request.ranges && partialFor(cache, target, version)?.transfer !== undefined;
  if (shared.asked.includes(DIGEST) || shared.confirmed || isArriving) return undefined;
  shared.asked.push(DIGEST);
  return askBucket(cache.tier, request, (bucket) =>
    bucket.blob(file.expectation.claims, request.signal),
  ).then((blob) => {
    file.shared = { asked: shared.asked, blob };
    return undefined;
  });
}

/** `received` is the origin's response, if it has come already. */
function askForRecord(
  { tier }: CacheParts,
  target: Target,
  received?: Received,
): Promise<undefined> | undefined {
  const { request, file, url, referrer } = target;
  if (!trustsRecords(target) || request.requester.network.insecure) return undefined;
  const key = ownKey(target, url);
  const filed =
    key === undefined ? referrer && { key: referrer.key, via: fingerprintOf(url).exact } : { key };
  const resource = filed && resourceOf(filed);
  const { asked } = findingsOf(target);
  if (resource === undefined || asked.includes(resource)) return undefined;
  asked.push(resource);
  return askBucket(tier, request, (bucket) => bucket.record(resource, request.signal)).then(
    (record) => {
      file.shared = { asked, record: received ? undefined : record };
      if (received && record) confirmBySameVersion(target, record, received);
      return undefined;
    },
  );
}

function downloadBlob(
  cache: CacheParts,
  target: Target,
  received?: Received,
  version?: string,
): Promise<Stored> {
  const { blob, confirmed } = findingsOf(target);
  const partial = partialFor(cache, target, version);
  const why = partial
    ? undefined
    : ({ basis: 'downloaded', reason: confirmed ? BY_RECORD : 'the shared tier has it' } as const);
  return download(cache, target, {
    partial,
    why,
    ...(received && asOriginsAnswer(target, received, blob?.sha256, version)),
  });
}

function isWorthFilling(target: Target, blob: SharedBlob): boolean {
  const share = byteCount(wantedBy(target.request.ranges, blob.size)) / blob.size;
  return blob.size <= FILL.anyRangeUpTo || (share >= FILL.leastShare && mayWithhold(target, blob));
}

/** Takes the whole file from the bucket, so that ranges can be served from verified bytes. */
async function fill(cache: CacheParts, ranged: Target): Promise<undefined> {
  const target = {
    ...ranged,
    attempt: { ...ranged.attempt },
    request: { ...ranged.request, ranges: undefined },
  };
  const { body } = await download(cache, target, { partial: partialFor(cache, target) });
  await body.whole().finally(() => body.close());
  findingsOf(target).blob = undefined;
}

/** Handles a 304 to a request that carried the validator of a record. */
export function confirmByNotModified(
  target: Target,
  record: UrlRecord,
  response: OriginResponse,
): void {
  const { head, url, credentialed, statement } = response;
  addResponseClaims(target, { claims: statement.claims });
  notePrivacyOf(target, response);
  target.file.isSelfClaimed = true;
  findingsOf(target).record = undefined;
  const [name, recorded] = validatorOf(record);
  // A server that compares weakly, or has gone back to an older file, may send 304 for other bytes.
  if ((fieldValue(head.fields, name.toLowerCase()) ?? recorded) !== recorded) return;
  const fields = freshenFields(
    [...record.fields, ['Content-Length', `${record.size}`]],
    head.fields,
  );
  confirm(target, record, {
    url,
    credentialed,
    head: { ...head, status: 200, statusText: 'OK', fields },
  });
}

/** The head of a file confirms a record too, if it shows the same version: not every server reads conditions. */
export function confirmBySameVersion(target: Target, record: UrlRecord, received: Received): void {
  const { head, url } = received;
  if (!isPayload(head) || strongValidator(head.fields) !== validatorOf(record)[1]) return;
  const { size, coding } = place(head, url);
  const isWorthIt = record.size >= MIN_BYTES_TO_DROP && !target.request.ranges;
  if (size === record.size && !coding && isWorthIt) confirm(target, record, received);
}

/** Any other strong claim outranks the record. */
function confirm(target: Target, { sha256, size }: UrlRecord, confirmed: Received): void {
  const { file } = target;
  const { asked } = findingsOf(target);
  const isOutranked =
    hasStrongClaim(target) && !file.expectation.claims.some(({ hex }) => hex === sha256);
  file.shared = { asked };
  if (target.isPrivate || isOutranked) return;
  file.expectation = withClaims(file.expectation, [
    { algorithm: 'sha-256', hex: sha256, author: 'shared-tier' },
  ]);
  file.shared = { asked, blob: { sha256, size }, confirmed };
}
