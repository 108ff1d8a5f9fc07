import { createHash } from 'node:crypto';
import { fieldLines, fieldValue, type Fields, type ResponseHead } from '../http/fields.js';
import { hasRedirectStatus } from '../http/statuses.js';
import { lastSegment, pathOf, percentDecode, tryResolveUrl, type HttpUrl } from '../http/url.js';
import type { Algorithm, Claim, Digest } from './description.js';
import {
  algorithmNamed,
  ALGORITHMS,
  decodeDigest,
  isStrong,
  nodeHashName,
  tryParseDigest,
} from './digest.js';
import { decodeFieldText } from './text.js';

/** One place where publishers put a file's hash. A carrier never throws, and ignores a value that it cannot read. */
export interface Carrier {
  inUrl?(url: HttpUrl): Digest[];
  inResponse?(head: ResponseHead, url: HttpUrl): Omit<Claim, 'author'>[];
  /** Where to ask for a hash that a redirect does not carry. */
  location?(head: ResponseHead, url: HttpUrl): HttpUrl | undefined;
}

/** The comma-separated members of all lines of a field. */
function membersOf(head: ResponseHead, name: string): string[] {
  return fieldLines(head.fields, name).flatMap((line) => line.split(',').map((one) => one.trim()));
}

/** For a field whose name gives the algorithm and whose value is hex or base64. */
function digestsInField(head: ResponseHead, name: string, algorithm: Algorithm): Digest[] {
  return membersOf(head, name).flatMap((value) => decodeDigest(algorithm, value) ?? []);
}

/** PyPI's `#sha256=HEX`, or SRI. Bare hex is left alone: there it is often a commit or an anchor. */
const fragment: Carrier = {
  inUrl: (url) =>
    url.fragment
      ?.split('&')
      .map(percentDecode)
      .filter((part) => /^(sha-?\d|md5)/i.test(part))
      .flatMap((part) => tryParseDigest(part) ?? []) ?? [],
};

const BY_HASH_PATH = /\/by-hash\/(\w+)\/([\da-f]+)$/i;

/** apt asks for an index as `by-hash/SHA256/HEX`. */
const byHash: Carrier = {
  inUrl(url) {
    const [, name, hex = ''] = BY_HASH_PATH.exec(pathOf(url)) ?? [];
    const algorithm = name && algorithmNamed(name);
    const digest = algorithm && decodeDigest(algorithm, hex);
    return digest ? [digest] : [];
  },
};

const BLOB_PATH = /\/blobs\/(sha256|sha512)(?::|%3a)([\da-f]+)$/i;

/** Container registries name a blob by its digest, in the path and in `Docker-Content-Digest`. */
const oci: Carrier = {
  inUrl(url) {
    const [, algorithm, hex = ''] = BLOB_PATH.exec(pathOf(url)) ?? [];
    const digest = algorithm && tryParseDigest(`${algorithm}:${hex}`);
    return digest ? [digest] : [];
  },

  inResponse(head) {
    // The digest of a signed schema 1 manifest leaves out the signatures that its body has.
    if (fieldValue(head.fields, 'content-type')?.includes('manifest.v1+prettyjws')) return [];
    return membersOf(head, 'docker-content-digest')
      .filter((value) => value.includes(':'))
      .flatMap((value) => tryParseDigest(value) ?? []);
  },
};

/** RFC 3230's `Digest`: the whole file's, on a 206 too. MirrorBrain sends it on its redirects. */
const instanceDigest: Carrier = {
  inResponse: (head) =>
    membersOf(head, 'digest')
      .filter((member) => member.includes('='))
      .flatMap((member) => tryParseDigest(member.replaceAll('"', '')) ?? []),
};

/** RFC 9530's `Repr-Digest`. By §3.1, on a redirect it may be that of the redirect's own body. */
const reprDigest: Carrier = {
  inResponse(head) {
    // Member by member, because a Structured Fields parser drops them all for one flaw or capital.
    const digests = membersOf(head, 'repr-digest')
      .filter((member) => member.includes('='))
      .flatMap((member) => tryParseDigest(member.replace(/;.*/s, '')) ?? []);
    return hasRedirectStatus(head)
      ? digests.map((digest) => ({ ...digest, tentative: true }))
      : digests;
  },
};

const PREFIXES = ['x-checksum-', 'x-goog-meta-checksum-', 'x-amz-meta-checksum-'];

/** Artifactory and Maven repositories, and their copies in object stores. */
const xChecksum: Carrier = {
  inResponse: (head) =>
    PREFIXES.flatMap((prefix) =>
      ALGORITHMS.flatMap((algorithm) =>
        digestsInField(head, prefix + nodeHashName(algorithm), algorithm),
      ),
    ),
};

const SHA256_TAG = /^(?:W\/)?"?([\da-f]{64})"?$/i;

/** Hugging Face. Only 64 digits are a file's hash: 40 are a git object name, which covers more. */
const linkedEtag: Carrier = {
  inResponse: (head) =>
    membersOf(head, 'x-linked-etag').flatMap(
      (tag) => decodeDigest('sha-256', SHA256_TAG.exec(tag)?.[1] ?? '') ?? [],
    ),
};

/** For a multipart upload S3 gives a hash of the parts' hashes, or on a 206 that of one part. */
const s3: Carrier = {
  inResponse(head) {
    const isComposite =
      fieldValue(head.fields, 'x-amz-checksum-type')?.toUpperCase() === 'COMPOSITE' ||
      fieldValue(head.fields, 'x-amz-mp-parts-count') !== undefined ||
      /-\d+$/.test(fieldValue(head.fields, 'x-amz-checksum-sha256') ?? '');
    if (isComposite || head.status === 206) return [];
    return digestsInField(head, 'x-amz-checksum-sha256', 'sha-256');
  },
};

/** No standard says whether on a 206 it covers the file or the slice, so there it is ignored. */
const contentSha256: Carrier = {
  inResponse: (head) =>
    head.status === 206 ? [] : digestsInField(head, 'content-sha256', 'sha-256'),
};

const RANKED_MIRROR = /;\s*rel="?duplicate"?;\s*pri=\d+;\s*geo=/i;

/** mirrorbits redirects without a digest, but answers `?sha256` with a line as sha256sum prints it. */
const mirrorbits: Carrier = {
  location(head, url) {
    const isNamed = /^mirrorbits\b/i.test(fieldValue(head.fields, 'server') ?? '');
    if (!isNamed && !looksLikeMirrorbits(head, url)) return undefined;
    const target = `${pathOf(url)}?sha256`;
    return { ...url, target, href: url.origin + target, fragment: undefined };
  },
};

/**
 * A web server in front of it puts its own name in `Server`. What remains is a redirect to the same
 * file name elsewhere, with the other mirrors as links or, if there are none, its Cache-Control.
 */
function looksLikeMirrorbits(head: ResponseHead, url: HttpUrl): boolean {
  const location = decodeFieldText(fieldValue(head.fields, 'location') ?? '');
  const mirror = tryResolveUrl(location, url);
  // Another server may choose the file by the query, and then `?sha256` would ask about a different one.
  if (!mirror || mirror.origin === url.origin || url.target.includes('?')) return false;
  if (mirror.target.includes('?') || !lastSegment(url) || lastSegment(mirror) !== lastSegment(url))
    return false;
  return (
    fieldLines(head.fields, 'link').some((line) => RANKED_MIRROR.test(line)) ||
    membersOf(head, 'cache-control').sort().join() === 'no-cache,private'
  );
}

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

/** At most one claim an algorithm, SHA-256 first. A fragment, which the user wrote, outranks the path. */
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
    .filter((digest) => head.status === 200 || !isOfEmptyInput(digest))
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

/** Digests that contradict each other are all dropped. A tentative one is used only if there is no other. */
function agreed(claims: Claim[]): Claim[] {
  const firm = claims.filter((claim) => !claim.tentative);
  const [first, ...others] = firm.length > 0 ? firm : claims;
  return first && others.every((other) => other.hex === first.hex) ? [first] : [];
}

function isOfEmptyInput({ algorithm, hex }: Digest): boolean {
  return hex === createHash(nodeHashName(algorithm)).digest('hex');
}
