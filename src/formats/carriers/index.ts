import { createHash } from 'node:crypto';
import type { Fields, ResponseHead } from '../../http/fields.js';
import { hasRedirectStatus } from '../../http/statuses.js';
import type { HttpUrl } from '../../http/url.js';
import type { Claim, Digest } from '../description.js';
import { ALGORITHMS, isStrong, nodeHashName } from '../digest.js';
import { byHash } from './by-hash.js';
import type { Carrier } from './carrier.js';
import { contentSha256 } from './content-sha256.js';
import { fragment } from './fragment.js';
import { instanceDigest } from './instance-digest.js';
import { linkedEtag } from './linked-etag.js';
import { mirrorbits } from './mirrorbits.js';
import { oci } from './oci.js';
import { reprDigest } from './repr-digest.js';
import { s3 } from './s3.js';
import { xChecksum } from './x-checksum.js';

const CARRIERS: readonly Carrier[] = [
  fragment,
  byHash,
  oci,
  instanceDigest,
  reprDigest,
  xChecksum,
  linkedEtag,
  s3,
  contentSha256,
  mirrorbits,
];

/** Every header that a carrier reads a digest from has one of these in its name. Most responses have none. */
const DIGEST_FIELD = /digest|checksum|sha256|linked-etag/i;

/** Not `x-amz-checksum-mode`: S3 refuses a presigned request with an unsigned `x-amz-` field. */
export const DIGEST_REQUEST_FIELDS: Fields = [
  ['Want-Digest', 'SHA-256, SHA-512;q=0.5'],
  ['Want-Repr-Digest', 'sha-256=10, sha-512=5'],
];

/** At most one claim an algorithm, SHA-256 first. A fragment, which the user wrote, beats the path. */
export function claimsInUrl(url: HttpUrl): Claim[] {
  const digests: Digest[] = [];
  for (const carrier of CARRIERS) if (carrier.inUrl) digests.push(...carrier.inUrl(url));
  if (digests.length === 0) return [];
  return ALGORITHMS.flatMap((algorithm) => {
    const digest = digests.find((candidate) => candidate.algorithm === algorithm);
    return digest ? { ...digest, author: 'url' } : [];
  });
}

/** What a response says of the URL that was asked for: at most one claim an algorithm, SHA-256 first. */
export function claimsInResponse(head: ResponseHead, url: HttpUrl): Claim[] {
  if (!head.fields.some(([name]) => DIGEST_FIELD.test(name))) return [];
  if (![200, 206, 304].includes(head.status) && !hasRedirectStatus(head)) return [];
  const claims = CARRIERS.flatMap((carrier) => carrier.inResponse?.(head, url) ?? [])
    // Servers that hash whatever they send give a bodiless response the hash of nothing.
    .filter((digest) => head.status === 200 || !isOfNothing(digest))
    .map((digest): Claim => ({ ...digest, author: 'header' }));
  return ALGORITHMS.flatMap((algorithm) =>
    agreed(claims.filter((claim) => claim.algorithm === algorithm)),
  );
}

/** The URL to ask for a strong hash that the response does not carry. It answers `HEX  NAME`. */
export function claimLocation(head: ResponseHead, url: HttpUrl): HttpUrl | undefined {
  if (!hasRedirectStatus(head) || claimsInResponse(head, url).some(isStrong)) return undefined;
  return CARRIERS.flatMap((carrier) => carrier.location?.(head, url) ?? [])[0];
}

/** A server that contradicts itself has said nothing, but a tentative claim contradicts no firm one. */
function agreed(claims: Claim[]): Claim[] {
  const firm = claims.filter((claim) => !claim.tentative);
  const [first, ...others] = firm.length > 0 ? firm : claims;
  return first && others.every((other) => other.hex === first.hex) ? [first] : [];
}

function isOfNothing({ algorithm, hex }: Digest): boolean {
  return hex === createHash(nodeHashName(algorithm)).digest('hex');
}
