import { claimsInUrl } from '../../formats/carriers.js';
import type { Claim, Mirror } from '../../formats/description.js';
import { isStrong } from '../../formats/digest.js';
import { orderMirrors } from '../../formats/mirror-order.js';
import type { ResponseHead } from '../../http/fields.js';
import { parseUrl, redactUrl, type HttpUrl } from '../../http/url.js';
import { readOptional } from '../claims/responses.js';
import type { Statement } from '../claims/statement.js';
import type { Blob } from '../store/files/blob.js';
import { bestEffort } from '../store/index/best-effort.js';
import { contradictedClaim, isUsers, ownClaims, withClaims } from '../transfer/expectation.js';
import { allowsDowngrade, Redirect } from '../upstream/follow.js';
import { describedBy, readMetalink } from './metalinks.js';
import type { CacheParts } from './parts.js';
import { nameIn, namesMetalink } from './rules/responses.js';
import type { FileFacts, Target } from './target.js';
import { noteListed } from './visibility.js';

/** How far each statement about a file is believed. A claim binds only its author. */

/** What the URL itself says, which binds no entry, and what its repository's index says. */
export function addUrlClaims({ repositories }: CacheParts, target: Target): void {
  const { url, file } = target;
  const claims = claimsInUrl(url);
  // The digest in a Metalink's URL is the document's, not that of the file in it.
  if (claims.length > 0 && !namesMetalink(target))
    file.expectation = withClaims(file.expectation, claims);
  const listed = repositories.statementAbout(url);
  if (listed) addIndexClaims(target, listed);
}

/** Indexes are learnt without credentials, and may not be what a server shows to those who have some. */
function addIndexClaims(
  target: Target,
  { claims, size, repository, isPublished }: Statement,
): void {
  const { request, attempt, file } = target;
  if (target.redirects === 0) file.repository = repository;
  if (target.redirects === 0 && isPublished) noteListed(target);
  // A mirror's index does not speak for the URL that it is a mirror of.
  const isOwnSide =
    attempt.source === request.url ||
    (request.policy.standsInForMirrors && file.repository?.isMounted);
  if (claims.length === 0 || target.isPrivate || !isOwnSide || request.policy.ignoresIndexClaims)
    return;
  if (file.expectation.claims.length > 0 && !claims.some((claim) => isExpected(file, claim)))
    return;
  file.expectation = { ...file.expectation, size: file.expectation.size ?? size };
  announce(file, claims);
}

/** What a redirect, or the head of the file, says. */
export function addResponseClaims(
  target: Target,
  { claims, mirrors = [], metalink }: Statement,
): void {
  const { request, url, file } = target;
  if ((claims.length === 0 && mirrors.length === 0) || namesMetalink(target)) return;
  if (contradictedClaim(file.expectation, claims)) {
    request.statistics.warn(
      `${redactUrl(url.href)} announces another digest than the expected one`,
    );
    return;
  }
  announce(file, claims);
  if (!file.readsMirrorLists) return;
  // Whoever names a digest or mirrors is the redirector, so what it points to is a mirror.
  file.readsMirrorLists = false;
  // RFC 6249 §6: without a digest from the same server, its Links are ignored.
  if (claims.length === 0) return;
  addMirrors(target, mirrors);
  file.metalink = metalink;
}

/** Learns what a redirect says of the file, before it is followed. */
export function redirectBy(target: Target, head: ResponseHead, statement: Statement): Redirect {
  const { request, file } = target;
  addResponseClaims(target, statement);
  file.name ??= nameIn(head);
  file.redirectFields ??= head.fields;
  return new Redirect(head, allowsDowngrade(request.requester.network, file.expectation.claims));
}

/** Adds the pieces and mirrors of the Metalink that a header pointed to, if it is about the same file. */
export async function addLinkedMetalink(
  { upstream }: CacheParts,
  target: Target,
  url: HttpUrl,
): Promise<undefined> {
  const { request, file } = target;
  const files = (await readOptional(upstream, request, url, readMetalink)) ?? [];
  const described = files.find(
    ({ digests }) =>
      digests.some((digest) => isExpected(file, digest)) &&
      !contradictedClaim(file.expectation, digests),
  );
  file.metalink = undefined;
  if (!described) return;
  file.expectation = describedBy(file.expectation, { ...described, alternates: [] });
  addMirrors(target, described.mirrors);
}

/** For claims by the URL that was asked for, by those that it redirects to, or by its repository. */
function announce(file: FileFacts, claims: readonly Claim[]): void {
  const isPinned = file.expectation.claims.some((claim) => isUsers(claim) && isStrong(claim));
  const outranked = isPinned ? claims.filter((claim) => !isExpected(file, claim)) : [];
  const believed = claims.filter((claim) => !outranked.includes(claim));
  file.expectation = withClaims(file.expectation, believed);
  file.announced ??= believed.find((claim) => isStrong(claim) && isExpected(file, claim));
  file.outranked = [...file.outranked, ...outranked];
}

function isExpected({ expectation }: FileFacts, { hex }: Pick<Claim, 'hex'>): boolean {
  return expectation.claims.some((claim) => claim.hex === hex);
}

function addMirrors({ request, attempt, file }: Target, mirrors: readonly Mirror[]): void {
  const urls = orderMirrors([...mirrors], request.location).map(({ url }) => parseUrl(url));
  file.mirrors = [...file.mirrors, ...urls.filter(({ href }) => href !== attempt.source.href)];
}

export function hasStrongClaim({ file }: Target): boolean {
  return file.expectation.claims.some(isStrong);
}

/** Whether a strong digest was known before the response that has the file. */
export function wasClaimed({ file }: Target): boolean {
  return !file.isSelfClaimed && ownClaims(file.expectation.claims).some(isStrong);
}

/** Remembers who said that the URL has this blob, for `lookup` and `--offline`. It never spares a question online. */
export function recordClaim(
  { store, now }: CacheParts,
  { request, file }: Target,
  blob: Blob,
  seen: { name: string | undefined; isConfirmed: boolean; sentAll?: boolean },
): void {
  const { url, policy, requester } = request;
  if (!url || !policy.remembersClaims || policy.headOnly || requester.network.insecure) return;
  const claims = ownClaims(file.expectation.claims);
  const claim = file.announced ?? claims.find(isStrong) ?? claims[0];
  // A lock file may be a stranger's, so only the URL's own server can bear it out.
  if (!claim || (claim.author === 'lock-file' && !seen.sentAll)) return;
  const confirmed = seen.isConfirmed || claim.author !== 'user';
  const record = {
    ...claim,
    url: url.href,
    blob: blob.sha256,
    name: seen.name,
    confirmed,
    seenAt: now(),
  };
  bestEffort(() => store.claims.record(record));
}
