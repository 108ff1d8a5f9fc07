import { codingOf } from '../../http/codings.js';
import { covers } from '../../http/extents.js';
import { isPayload, isRedirect } from '../../http/statuses.js';
import { variantOf } from '../../http/vary.js';
import { isDigestsOnly } from '../shared/access.js';
import { NO_BODY, type Entry } from '../store/index/entries.js';
import type { BlobRow } from '../store/index/files.js';
import type { Store } from '../store/store.js';
import { allowsSize, contradictedClaim } from '../transfer/expectation.js';
import type { CacheParts } from './parts.js';
import { isOnlyUsers, proofNeeded } from './rules/old-checksums.js';
import { isMetalinkToRead } from './rules/responses.js';
import { wasJustValidated } from './rules/reuse.js';
import { fingerprintOf, identitiesOf, isAnnounced, lacksValidator } from './rules/versions.js';
import type { PartialState } from './sharing/in-flight.js';
import type { Arrival, Target } from './target.js';
import { mayAddTo, mayAskAbout, mayHaveBodyOf, mayRead, mustBeAuthorized } from './visibility.js';
import { wantedOf } from './wanted.js';

/** The stored response that is selected for a request (RFC 9111 §4). */
export interface Selected {
  entry?: Entry;
  /** The partial behind the entry or, without an entry, that of the expected digest. */
  partial?: PartialState;
}

type Stores = Pick<CacheParts, 'store' | 'inFlight'>;

/** `answered` is the version with which the origin has just answered this very request. */
export function select(cache: Stores, target: Target, answered?: string): Selected {
  return (
    selectEntry(cache, target, answered) ?? { partial: partialOfDigest(cache, target, answered) }
  );
}

/** The newest entry that has a body for the request's ranges, or could be given one. */
export function selectEntry(
  cache: Stores,
  target: Target,
  answered?: string,
): Selected | undefined {
  const own = entriesAt(cache.store, target);
  const mayCollapse = answered === undefined && target.request.policy.redirects === 'follow';
  for (const entry of mayCollapse ? [...sharedWithOthers(cache, target), ...own] : own) {
    const selected = withBody(cache, target, entry);
    if (selected) return selected;
  }
  return undefined;
}

/** Undefined unless the entry has a body that is of use to this request, or needs none. */
export function withBody(
  { store, inFlight }: Stores,
  target: Target,
  entry: Entry,
): Selected | undefined {
  const { response } = entry;
  // A download asks again after an error, whatever lifetime the server gave it: the file may be there by now.
  const isUnwantedError =
    !target.request.policy.cachesErrors && !isPayload(response) && !isRedirect(response);
  if (!mayAskAbout(target, response) || isUnwantedError) return undefined;
  if (entry.version === NO_BODY || usableBlob(store, target, entry)) return { entry };
  if (entry.blob) return undefined;
  const partial = inFlight
    .named([entry.version])
    .find((one) => mayHaveBodyOf(target, response, one) && mayAddTo(target, one));
  return partial && isUseful(target, entry, partial) ? { entry, partial } : undefined;
}

/** The entries that could answer for a URL: its own, newest first, and then its referrer's of the same path. */
export function entriesAt({ entries }: Store, target: Target): Entry[] {
  const { url, key, referrer } = target;
  // Only payloads lie under a shared key. A redirect or an error belongs to its exact URL.
  const stored =
    key === url.href
      ? entries.under(key)
      : [...entries.under(key), ...entries.under(url.href)].sort(
          (a, b) => b.response.receivedAt - a.response.receivedAt,
        );
  const own = stored.filter(
    (entry) =>
      !entry.response.via &&
      entry.key === (isPayload(entry.response) ? key : url.href) &&
      matches(target, entry),
  );
  if (!referrer) return own;
  const { path } = fingerprintOf(url);
  // A redirect's digest applies to the redirecting URL. It must not choose the bytes of a URL that a
  // client asks for directly.
  const isOfTarget = (entry: Entry): boolean =>
    entry.response.via?.startsWith(path) === true &&
    (target.redirects > 0 || !isAnnounced(entry.version)) &&
    matches(target, entry);
  return [...own, ...entries.under(referrer.key).filter(isOfTarget)];
}

/** What the URL that was asked for led to earlier, at the end of its redirects. */
export function followedFrom({ entries }: Store, target: Target): Entry[] {
  if (target.redirects > 0) return [];
  return entries
    .under(target.requestKey)
    .filter((entry) => entry.response.via && matches(target, entry));
}

/** RFC 9111 §4.1, and what else a response depends on that `Vary` does not say. */
export function matches(target: Target, { response }: Entry): boolean {
  const { requester, codings, ranges } = target.request;
  if (response.variant !== '' && response.variant !== variantOf(response.fields, target.fields))
    return false;
  if (response.isLocal && !requester.mayReachLocal(target.url)) return false;
  if (response.insecure && !requester.network.insecure) return false;
  if (response.compressed && (ranges || !codings?.includes(codingOf(response) ?? ''))) return false;
  return !isMetalinkToRead(target, response);
}

/** An entry's blob, unless the requester may not have it or it is known to be the wrong one. */
export function usableBlob(
  { files }: Store,
  target: Target,
  { blob: sha256, response }: Entry,
): BlobRow | undefined {
  const blob = sha256 === undefined ? undefined : files.blob(sha256);
  const { expectation, rejected } = target.file;
  if (!blob || rejected.includes(blob.id)) return undefined;
  if (!mayAskAbout(target, response) || !mayHaveBodyOf(target, response, blob)) return undefined;
  if (response.fromRecord && !trustsRecords(target)) return undefined;
  const isWrong =
    expectation.claims.length > 0 &&
    contradictedClaim(expectation, [{ algorithm: 'sha-256', hex: blob.id }]);
  return isWrong ? undefined : blob;
}

/** Anyone who can write to the bucket can forge a record, so files that supply digests never rely on one. */
export function trustsRecords({ request: { policy, requester }, settings, file }: Target): boolean {
  return (
    !policy.ignoresRecords && !file.repository && !isDigestsOnly(settings.shared, requester.network)
  );
}

/** The partial to add to: a running one before one at rest, and one of the digest before one of the version. */
export function partialFor(
  { inFlight }: Stores,
  target: Target,
  answered?: string,
): PartialState | undefined {
  const names = answered === undefined ? identitiesOf(target) : [...identitiesOf(target), answered];
  return firstJoinable(target, inFlight.named(names), answered);
}

function partialOfDigest(
  { inFlight }: Stores,
  target: Target,
  answered?: string,
): PartialState | undefined {
  return firstJoinable(target, inFlight.named(identitiesOf(target)), answered);
}

function firstJoinable(
  target: Target,
  partials: readonly PartialState[],
  answered?: string,
): PartialState | undefined {
  const visible = partials.filter(
    (partial) =>
      mayRead(target, partial, answered) &&
      mayAddTo(target, partial) &&
      !isOfOtherRelease(target, partial, answered),
  );
  if (!target.attempt.isRetry) return visible[0];
  // Another request's download may be why the last attempt failed, so a retry joins none by digest.
  const own = visible.find(({ version }) => version !== undefined && version === answered);
  return own ?? visible.find(({ transfer }) => !transfer);
}

/**
 * A running download whose URL has other version numbers is not joined on the user's checksum alone.
 * See rules/old-checksums.ts.
 */
function isOfOtherRelease(
  target: Target,
  { transfer, version }: PartialState,
  answered?: string,
): boolean {
  const { url } = target.request;
  const [claim] = target.file.expectation.claims;
  if (
    !transfer ||
    !url ||
    !claim ||
    !isOnlyUsers(target, claim) ||
    (answered !== undefined && version === answered)
  )
    return false;
  return (
    proofNeeded(
      url,
      claim,
      transfer.urls.map(({ href }) => ({ url: href })),
    ) === 'bytes'
  );
}

/** A partial that is being closed can be neither joined nor opened, so the request waits until it is. */
export function closingDownload(
  { store, inFlight }: Stores,
  target: Target,
  answered?: string,
): Promise<undefined> | undefined {
  if (inFlight.count === 0) return undefined;
  const awaiting = [...entriesAt(store, target), ...followedFrom(store, target)].filter(
    ({ blob }) => !blob,
  );
  return inFlight.closing([
    ...identitiesOf(target),
    ...(answered === undefined ? [] : [answered]),
    ...awaiting.map(({ version }) => version),
  ]);
}

/** The entry that could be served stale if the origin turns out to be down. */
export function fallbackFor(store: Store, target: Target, { entry }: Selected): Entry | undefined {
  const followed = followedFrom(store, target).filter((one) => usableBlob(store, target, one));
  return [entry, target.attempt.fallback, ...followed].find(
    (one) => one?.blob && !mustBeAuthorized(target, one.response),
  );
}

/** What another request for the same URL is getting through its redirects right now. */
function sharedWithOthers({ store, inFlight }: Stores, target: Target): Entry[] {
  if (target.request.policy.refresh) return [];
  const isReceiving = ({ blob, version }: Entry): boolean =>
    !blob && inFlight.named([version]).some(({ state }) => state === 'receiving');
  return followedFrom(store, target).filter(
    (entry) =>
      !mustBeAuthorized(target, entry.response) &&
      (wasJustValidated(target, entry) || isReceiving(entry)),
  );
}

/** Whether `-c` may resume a response that has no validator. It is not tried again after a failure. */
export function mayResume({ request, attempt }: Target, { version, response }: Entry): boolean {
  const { resumes, refresh, headOnly } = request.policy;
  const isWanted = resumes === true && !refresh && !headOnly && !attempt.isRetry;
  return isWanted && lacksValidator(version) && isPayload(response) && !response.loneRange;
}

/** Nothing can be added to a response without a validator, so it must have, or be getting, all that is wanted. */
function isUseful(
  target: Target,
  entry: Entry,
  { size, held, underWay: [reader] }: PartialState,
): boolean {
  if (size !== undefined && !allowsSize(target.file.expectation, size)) return false;
  if (!lacksValidator(entry.version)) return true;
  if (mayResume(target, entry) && !reader) return true;
  const within = reader ? [{ start: held[0]?.start ?? reader.start, end: reader.end }] : held;
  return covers(within, wantedOf(entry.response, target.request.ranges, size));
}

/** A file that may not be stored takes the place of the one that its URL had. */
export function supersededEntry(
  cache: Stores,
  target: Target,
  { head, storage, version }: Arrival,
): Entry | undefined {
  if (storage.store || !isPayload(head)) return undefined;
  const { entry } = select(cache, target, version);
  return entry?.blob && entry.response.private === target.isPrivate ? entry : undefined;
}
