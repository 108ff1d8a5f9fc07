import type { Claim, FileDescription, Mirror } from '../../../formats/description.js';
import { isStrong } from '../../../formats/digest.js';
import { orderMirrors } from '../../../formats/mirror-order.js';
import { parseUrl, redactUrl, type HttpUrl } from '../../../http/url.js';
import type { Statement } from '../../claims/claim-source.js';
import { contradictedClaim, isUsers, withClaims } from '../../transfer/expectation.js';
import { withWarning, type Hop } from '../hop.js';
import { privacyOfListed } from '../visibility.js';
import { describedBy } from './metalinks.js';
import { namesMetalink } from './responses.js';

/** What a claim source knows of the hop's URL. A claim binds only its author, so a URL's own digest binds no entry. */
export function believeUrl(hop: Hop, statement: Statement): Hop {
  const { claims, repository } = statement;
  if (repository)
    return believeIndex(hop.redirects === 0 ? { ...hop, repository } : hop, statement);
  // The digest in a Metalink's URL is the document's, not that of the file in it.
  return namesMetalink(hop) ? hop : { ...hop, expectation: withClaims(hop.expectation, claims) };
}

/** What a redirect, or the head of the file, says. */
export function believeResponse(hop: Hop, statement: Statement): Hop {
  const { claims, mirrors = [], metalink } = statement;
  if ((claims.length === 0 && mirrors.length === 0) || namesMetalink(hop)) return hop;
  if (contradictedClaim(hop.expectation, claims))
    return withWarning(
      hop,
      `${redactUrl(hop.url.href)} announces another digest than the expected one`,
    );
  const learnt = announce(hop, claims);
  if (!hop.readsMirrorLists) return learnt;
  // Whoever names a digest or mirrors is the redirector, so what it points to is a mirror.
  const atMirror = { ...learnt, readsMirrorLists: false };
  // RFC 6249 §6: without a digest from the same server, its Links are ignored.
  return claims.length > 0
    ? { ...atMirror, mirrors: withMirrors(hop, mirrors), metalink }
    : atMirror;
}

/** Adds the pieces and mirrors of the Metalink that a header pointed to, if it is about the same file. */
export function believeMetalink(hop: Hop, files: readonly FileDescription[]): Hop {
  const { expectation } = hop;
  const file = files.find(
    ({ digests }) =>
      digests.some((digest) => isExpected(hop, digest)) && !contradictedClaim(expectation, digests),
  );
  if (!file) return { ...hop, metalink: undefined };
  return {
    ...hop,
    metalink: undefined,
    expectation: describedBy(expectation, { ...file, alternates: [] }),
    mirrors: withMirrors(hop, file.mirrors),
  };
}

/** Indexes are learnt without credentials, and may not be what a server shows to those who have some. */
function believeIndex(at: Hop, { claims, size, isPublished }: Statement): Hop {
  const hop = isPublished && at.redirects === 0 ? { ...at, ...privacyOfListed(at) } : at;
  const { request, attempt, expectation } = hop;
  // A mirror's index does not speak for the URL that it is a mirror of.
  const isOwnSide =
    attempt.start === request.url ||
    (request.policy.role === 'shared' && hop.repository?.isMounted);
  if (claims.length === 0 || hop.isPrivate || !isOwnSide) return hop;
  if (expectation.claims.length > 0 && !claims.some((claim) => isExpected(hop, claim))) return hop;
  return announce(
    { ...hop, expectation: { ...expectation, size: expectation.size ?? size } },
    claims,
  );
}

/** For claims by the URL that was asked for, by those that it redirects to, or by its repository. */
function announce(hop: Hop, claims: readonly Claim[]): Hop {
  const isPinned = hop.expectation.claims.some((claim) => isUsers(claim) && isStrong(claim));
  const outranked = isPinned ? claims.filter((claim) => !isExpected(hop, claim)) : [];
  const believed = claims.filter((claim) => !outranked.includes(claim));
  const expectation = withClaims(hop.expectation, believed);
  const announced = believed.find((claim) => isStrong(claim) && isExpected({ expectation }, claim));
  return {
    ...hop,
    expectation,
    announced: hop.announced ?? announced,
    outranked: [...hop.outranked, ...outranked],
  };
}

function isExpected(
  { expectation }: Pick<Hop, 'expectation'>,
  { hex }: Pick<Claim, 'hex'>,
): boolean {
  return expectation.claims.some((claim) => claim.hex === hex);
}

function withMirrors({ mirrors, request, attempt }: Hop, more: readonly Mirror[]): HttpUrl[] {
  const urls = orderMirrors([...more], request.location).map(({ url }) => parseUrl(url));
  return [...mirrors, ...urls.filter(({ href }) => href !== attempt.start.href)];
}
