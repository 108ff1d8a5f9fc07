import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { Claim } from '../../formats/description.js';
import { isStrong } from '../../formats/digest.js';
import type { StoredResponse } from '../../http/freshness.js';
import { isRedirect } from '../../http/statuses.js';
import { statementOf } from '../claims/responses.js';
import type { Stored } from '../messages/answer.js';
import type { Blob } from '../store/files/blob.js';
import type { Blobs } from '../store/files/blobs.js';
import { FileHash } from '../store/files/file-hash.js';
import type { Entry } from '../store/index/entries.js';
import type { BlobRow } from '../store/index/files.js';
import {
  allowsSize,
  describeAuthor,
  NO_CLAIMS,
  verifyBlob,
  type Expectation,
} from '../transfer/expectation.js';
import { statusFailure } from '../upstream/failure.js';
import type { Redirect } from '../upstream/follow.js';
import { BlobBody } from './answers/blob-body.js';
import { withFittedHead } from './answers/coded-head.js';
import { storedAnswer, type Why } from './answers/stored-answer.js';
import { recordClaim, redirectBy } from './claims.js';
import { asOriginsAnswer, updateEntries } from './entries.js';
import type { CacheParts } from './parts.js';
import { isOnlyUsers, proofNeeded, type Proof } from './rules/old-checksums.js';
import { isAnswer } from './rules/responses.js';
import { judge } from './rules/reuse.js';
import { claimsToLookUp, weakIdentityOf } from './rules/versions.js';
import { entriesAt, selectEntry } from './selection.js';
import { isSentAsIs, type Target } from './target.js';
import { mayBindByDigest, maySee } from './visibility.js';

const URLS_COMPARED = 50;

/** A blob to answer with, and why. */
export interface Hit extends Why {
  sha256: string;
  /** The URL's own response, if there is one. Nobody else's headers are passed on. */
  head?: StoredResponse;
  /** The claim that named the blob, if an entry did not. */
  claim?: Claim;
  /** Entries to store once the blob has turned out sound. */
  binds?: readonly Entry[];
}

/**
 * Serves a blob that a claim names, or a fresh entry, if the requester may see it. Undefined if there
 * is neither. Resolves to undefined if the blob turns out to be damaged or the wrong file.
 */
export function held(
  cache: CacheParts,
  target: Target,
): Promise<Stored | Redirect | undefined> | undefined {
  if (isSentAsIs(target)) return undefined;
  const named = target.file.shared?.confirmed ? byRecord(cache, target) : byDigest(cache, target);
  if (named) return serveBlob(cache, target, named);
  if (proofAskedOf(cache, target)) return undefined;
  return fromLocalCopy(cache, target) ?? fromFreshEntry(cache, target);
}

function fromFreshEntry(
  cache: CacheParts,
  target: Target,
): Promise<Stored | Redirect | undefined> | undefined {
  const entry = selectEntry(cache, target)?.entry;
  if (!entry) return undefined;
  const now = cache.now();
  const { response: head, blob: sha256 } = entry;
  const { use, reason } = judge(target, entry, now);
  // A fresh redirect or error is reused, except on a retry: it may be why the last attempt failed.
  if (!isAnswer(target, head, now))
    return use === 'fresh' && !target.attempt.isRetry
      ? actOnStored(cache, target, head)
      : undefined;
  if (use === 'revalidate' || sha256 === undefined) return undefined;
  if (use === 'stale-while-revalidate') cache.revalidateLater(entry.key, target.request);
  return serveBlob(cache, target, {
    sha256,
    head,
    basis: use === 'fresh' ? 'hit' : 'stale',
    reason,
  });
}

/** A stored redirect or error is acted on as if it had just come. */
export async function actOnStored(
  cache: CacheParts,
  target: Target,
  head: StoredResponse,
): Promise<Redirect> {
  if (!isRedirect(head)) throw statusFailure(target.url, head, cache.now());
  return redirectBy(
    target,
    head,
    await statementOf(cache.upstream, target.request, { url: target.url, head }),
  );
}

/** `statedSize` is the size that the origin has just given the file. */
export function byDigest(cache: CacheParts, target: Target, statedSize?: number): Hit | undefined {
  const named = namedBlob(cache, target, (blob) => maySee(target, blob));
  if (!named) return undefined;
  const { claim, blob } = named;
  const proof = proofFor(cache, target, claim, blob);
  if (
    proof === 'bytes' ||
    (proof === 'size' && blob.size !== statedSize && !target.request.policy.offline)
  )
    return undefined;
  const own = entriesAt(cache.store, target).find(
    (entry) => entry.blob === blob.id && maySee(target, entry.response),
  );
  const reason = `already cached, with ${sameAs(claim)}`;
  return { sha256: blob.id, claim, head: own?.response, basis: 'digest-hit', reason };
}

/** The blob of a confirmed record may be held under another URL, or have just come for a range. */
export function byRecord(cache: CacheParts, target: Target): Hit | undefined {
  const confirmed = target.file.shared?.confirmed;
  const sha256 = namedBlob(cache, target, mayBindByDigest)?.blob.id;
  if (!confirmed || sha256 === undefined) return undefined;
  const reason = 'the origin confirmed the version that the shared tier knows';
  return { sha256, basis: 'revalidated', reason, ...asOriginsAnswer(target, confirmed, sha256) };
}

/** What the origin has to show before the blob that the user's checksum names may answer, if anything. */
export function proofAskedOf(
  cache: CacheParts,
  target: Target,
): { proof: Proof; size: number } | undefined {
  const named = namedBlob(cache, target, (blob) => maySee(target, blob));
  const proof = named && proofFor(cache, target, named.claim, named.blob);
  return proof && { proof, size: named.blob.size };
}

function namedBlob(
  { store }: CacheParts,
  target: Target,
  isUsable: (blob: BlobRow) => boolean,
): { claim: Claim; blob: BlobRow } | undefined {
  for (const claim of claimsToLookUp(target)) {
    const weakIdentity = weakIdentityOf(target);
    const sha256 = weakIdentity
      ? store.blobs.resolveAlias(weakIdentity)
      : store.blobs.resolve(claim);
    const blob = sha256 === undefined ? undefined : store.files.blob(sha256);
    if (blob && isUsable(blob) && !target.file.rejected.includes(blob.id)) return { claim, blob };
  }
  return undefined;
}

function proofFor(
  { store: { claims, entries } }: CacheParts,
  target: Target,
  claim: Claim,
  { id }: BlobRow,
): Proof | undefined {
  const { url } = target.request;
  if (!url || !isOnlyUsers(target, claim)) return undefined;
  if (claims.about(url.href).some(({ blob, confirmed }) => confirmed && blob === id))
    return undefined;
  const confirmed = claims.withBlob(id, URLS_COMPARED).filter((one) => one.confirmed);
  return proofNeeded(url, claim, [...confirmed, ...entries.withBlob(id, URLS_COMPARED)]);
}

export function sameAs({ algorithm, author }: Claim): string {
  return `the same ${algorithm.toUpperCase()} as ${describeAuthor(author)}`;
}

/** Copies the file at the destination into the cache, if it has the claimed digest. It is tried once. */
export function fromLocalCopy(
  cache: CacheParts,
  target: Target,
): Promise<Stored | undefined> | undefined {
  const { request, file } = target;
  const path = request.localCopy;
  if (
    path === undefined ||
    request.policy.headOnly ||
    file.rejected.includes(path) ||
    file.shared?.confirmed
  )
    return undefined;
  const [claim] = claimsToLookUp(target);
  if (!claim || !isStrong(claim)) return undefined;
  file.rejected = [...file.rejected, path];
  return importFile(cache, target, path, claim);
}

async function importFile(
  cache: CacheParts,
  target: Target,
  path: string,
  claim: Claim,
): Promise<Stored | undefined> {
  const file = await stat(path).catch(() => undefined);
  if (!file?.isFile() || !allowsSize(target.file.expectation, file.size)) return undefined;
  const hash = new FileHash({ segments: (span) => [{ ...span, path }] }, [claim.algorithm]);
  const digests = await hash.finish(file.size).catch(() => []);
  if (digests[0]?.hex !== claim.hex) return undefined;

  const bytes = createReadStream(path, { highWaterMark: 1024 * 1024 });
  const { blob } = await cache.store.add(bytes, { private: target.isPrivate });
  const reason = `the destination already has ${sameAs(claim)}`;
  return serveBlob(cache, target, {
    sha256: blob.sha256,
    claim,
    basis: 'digest-hit',
    reason,
  }).finally(() => blob.release());
}

/** Undefined if the blob is damaged or is not the expected file. The attempt then does without it. */
export async function serveBlob(
  cache: CacheParts,
  target: Target,
  hit: Hit,
  { isConfirmed = !hit.claim, isNews = true } = {},
): Promise<Stored | undefined> {
  const { request, file } = target;
  const { sha256, basis, reason, head, claim, binds } = hit;
  const { blobs, claims } = cache.store;
  const blob =
    (!request.policy.verify && blobs.leaseHot(sha256)) ||
    (await blobs.lease(sha256, request.policy.verify));
  if (
    !blob ||
    (file.expectation !== NO_CLAIMS && !(await isExpectedBlob(blobs, blob, file.expectation)))
  ) {
    file.rejected = [...file.rejected, sha256];
    return undefined;
  }
  // The origin is not asked, so use the file name that an earlier request learnt.
  if (claim && request.url && request.policy.remembersClaims)
    file.name ??= claims.about(request.url.href).find((known) => known.blob === sha256)?.name;
  const answer = await storedAnswer(target, { basis, reason, head, body: new BlobBody(blob) });
  if (binds)
    updateEntries(
      cache,
      binds.map((entry) => withFittedHead(entry, answer.head)),
    );
  if (isNews) recordClaim(cache, target, blob, { name: answer.name, isConfirmed });
  return answer;
}

/** Releases the blob if it is not the expected one. */
async function isExpectedBlob(
  blobs: Blobs,
  blob: Blob,
  expectation: Expectation,
): Promise<boolean> {
  let isExpected = false;
  try {
    return (isExpected = !(await verifyBlob(blobs, blob, expectation)));
  } finally {
    if (!isExpected) blob.release();
  }
}

/** A stale copy, for when the origin cannot be reached (RFC 9111 §4.2.4). */
export async function staleCopy(
  cache: CacheParts,
  target: Target,
  failure: Error,
): Promise<Stored | undefined> {
  const { blob: sha256, response: head } = target.attempt.fallback ?? {};
  const reason = `a stale copy stands in, because ${failure.message}`;
  return sha256 === undefined
    ? undefined
    : serveBlob(cache, target, { sha256, head, basis: 'stale', reason });
}
