import { randomUUID } from 'node:crypto';
import type { Claim } from '../../../formats/description.js';
import { isStrong } from '../../../formats/digest.js';
import { fieldValue, type ResponseHead } from '../../../http/fields.js';
import { hasSignedQuery } from '../../../http/url-secrets.js';
import { pathOf, type HttpUrl } from '../../../http/url.js';
import { strongEtag, strongValidator } from '../../../http/validators.js';
import { variantOf } from '../../../http/vary.js';
import { keyMd5 } from '../../../nginx/key/hashes.js';
import { digestName } from '../../store/index/names.js';
import type { Target } from '../target.js';
import { needsAuthorization } from '../visibility.js';

/** Starts a version that no other response has. The spelling is stored in the index. */
const UNIQUE = 'lone:';

interface Answered {
  url: HttpUrl;
  head: ResponseHead;
}

/**
 * Names the version of a file that a response carries. Bytes are joined only under one version: the
 * digest that the URL announced or, failing that, one strong validator of one URL.
 */
export function versionOf(target: Target, response: Answered): string {
  // A redirect may announce a digest and then lead to a sign-in page, so the digest does not
  // authorise access.
  if (!target.file.announced || needsAuthorization(target))
    return validatedVersion(target, response);
  // The key is part of it, so that bytes from someone else who announces the same digest are not trusted unverified.
  return `${digestName(target.file.announced)}@${scoped(target, target.requestKey)}`;
}

export function validatedVersion(target: Target, { url, head }: Answered): string {
  const validator = (needsAuthorization(target) ? strongEtag : strongValidator)(head.fields);
  if (!validator || ![200, 206].includes(head.status)) return uniqueVersion();
  const variant = variantOf(head.fields, target.request.requester.fieldsFor(url));
  const resource = ownKey(target, url) ?? [
    target.referrer?.key ?? target.requestKey,
    signedResource(target, { url, head }),
  ];
  const coding = fieldValue(head.fields, 'content-encoding');
  return `validator:${scoped(target, JSON.stringify([resource, variant, coding, validator]))}`;
}

export function uniqueVersion(): string {
  return UNIQUE + randomUUID();
}

/** Whether the version is from `uniqueVersion`: that of a single response, to which no other may be joined. */
export function lacksValidator(version: string | undefined): boolean {
  return version?.startsWith(UNIQUE) ?? false;
}

/** Weak validators cannot show that two responses are of one file, but they can show that they are not. */
export function mayBeSameVersion(...heads: [ResponseHead, ResponseHead]): boolean {
  const [first, second] = heads.map(({ fields }) => {
    const modified = fieldValue(fields, 'last-modified');
    // A script that makes the response may give the present time.
    return [
      fieldValue(fields, 'etag'),
      modified === fieldValue(fields, 'date') ? undefined : modified,
    ];
  });
  return (first ?? []).every((value, index) => !value || (second?.[index] ?? value) === value);
}

export function isAnnounced(version: string): boolean {
  return version.includes('@');
}

/** A URL's own key. The query of a redirect's target is usually a signature, and nothing is keyed on one. */
export function ownKey(target: Target, url: HttpUrl): string | undefined {
  const { request, settings, referrer } = target;
  const { key } =
    url === target.url ? target : settings.keyOf(url, request.requester.fieldsFor(url));
  if (!key.includes('?')) return key;
  const isAskedFor = request.sources.some(({ href }) => href === url.href);
  return isAskedFor && !(referrer && target.redirects === 0 && hasSignedQuery(key))
    ? key
    : undefined;
}

/** Says which URL answered at the end of the redirects, without keeping its query. */
export function fingerprintOf(url: HttpUrl): { path: string; exact: string } {
  const path = keyMd5(url.origin + pathOf(url));
  return { path, exact: `${path}?${keyMd5(url.target)}` };
}

/**
 * The claims by which to look for a blob. A refresh skips the requester's own, and uses what the URL
 * announces now.
 */
export function claimsToLookUp({ request, file }: Target): readonly Claim[] {
  const { announced, expectation, outranked, shared } = file;
  if (request.policy.refresh && !shared?.confirmed) return announced ? [announced] : [];
  return outranked.length > 0 ? [...expectation.claims, ...outranked] : expectation.claims;
}

/**
 * The digests by which a partial from any URL can be joined. There are none for ranges, since only a
 * whole file can be verified.
 */
export function identitiesOf(target: Target): string[] {
  const { request, file } = target;
  return file.expectation.claims.length === 0 || request.ranges || needsAuthorization(target)
    ? []
    : digestNamesOf(target);
}

export function digestNamesOf(target: Target): string[] {
  const weak = weakIdentityOf(target);
  return weak ? [weak] : target.file.expectation.claims.filter(isStrong).map(digestName);
}

/** MD5 and SHA-1 are too weak to find a blob by themselves, so the name includes the mirrors that delivered it. */
export function weakIdentityOf({ file: { expectation }, request }: Target): string | undefined {
  const [weak] = expectation.claims;
  if (!weak || isStrong(weak)) return undefined;
  // A single URL can be revalidated instead. For a checksum list that would cost a request for each
  // line.
  const isListed = weak.author === 'checksum-list' || weak.author === 'lock-file';
  if (request.sources.length < 2 && !isListed) return undefined;
  const mirrors = request.sources.map(({ href }) => href).sort();
  return `${digestName(weak)}/${keyMd5(mirrors.join(' '))}`;
}

/** With an ETag the path identifies a signed URL's file. A date is too weak for that, so the query counts too. */
function signedResource(target: Target, { url, head }: Answered): string[] {
  const { path } = fingerprintOf(url);
  return fieldValue(head.fields, 'etag') ? [path] : [path, fingerprintOf(target.url).exact];
}

/** What came from a server whose certificate was not checked is never joined to what did not. */
function scoped({ request }: Target, text: string): string {
  return keyMd5(request.requester.network.insecure ? `insecure ${text}` : text);
}
