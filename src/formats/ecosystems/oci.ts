import { orNothing } from '../../errors.js';
import { challengesIn } from '../../http/authentication.js';
import type { Fields } from '../../http/fields.js';
import { pathOf, percentDecode, tryResolveUrl, type HttpUrl } from '../../http/url.js';
import type { Digest } from '../description.js';
import { isStrong, tryParseDigest } from '../digest.js';
import { parseJson, propertyOf, textOf } from '../json-stream.js';

/** The OCI Distribution Specification. Its URLs name their digests, so it has no index to read. */

export const REGISTRY_ROOT = '/v2/';
/** The size that a registry has to accept. */
export const MAX_MANIFEST_BYTES = 4 * 1024 * 1024;

const ENDPOINT = /\/v2\/(.+)\/(manifests|blobs|tags|referrers)\/([^/]+)$/;
const DEFAULT_TOKEN_SECONDS = 60;

export interface Endpoint {
  repository: string;
  isManifest: boolean;
  /** Of a manifest or a blob. Without one, the answer may change. */
  digest: Digest | undefined;
}

export function endpointOf(url: HttpUrl): Endpoint | undefined {
  const [, repository, kind, reference = ''] = ENDPOINT.exec(pathOf(url)) ?? [];
  if (repository === undefined) return undefined;
  const text = percentDecode(reference);
  const digest = kind !== 'referrers' && text.includes(':') ? tryParseDigest(text) : undefined;
  return {
    repository,
    isManifest: kind === 'manifests',
    digest: digest && isStrong(digest) ? digest : undefined,
  };
}

/** Where a 401 says to get a token. It is only ever asked for the right to pull. */
export function tokenUrlIn(fields: Fields, url: HttpUrl, repository: string): HttpUrl | undefined {
  const challenge = challengesIn(fields, 'www-authenticate').find(
    ({ scheme }) => scheme === 'bearer',
  );
  const { realm, service, scope = '' } = Object.fromEntries(challenge?.parameters ?? []);
  const server = realm === undefined ? undefined : tryResolveUrl(realm, url);
  if (!server) return undefined;
  const query = new URLSearchParams(service === undefined ? {} : { service });
  query.set('scope', /^\S+:pull$/.test(scope) ? scope : `repository:${repository}:pull`);
  return tryResolveUrl(
    `${server.href}${server.target.includes('?') ? '&' : '?'}${query.toString()}`,
  );
}

export function tokenIn(body: Buffer): { token: string; seconds: number } | undefined {
  const answer = orNothing(() => parseJson(body.toString()));
  const token = [textOf(answer, 'token'), textOf(answer, 'access_token')].find(Boolean);
  const seconds = Number(propertyOf(answer, 'expires_in')) || DEFAULT_TOKEN_SECONDS;
  return token !== undefined && /^[\x21-\x7e]+$/.test(token) ? { token, seconds } : undefined;
}

/** Clients go by the `Content-Type`, which a manifest that was found by its digest lacks. */
export function mediaTypeOf(body: Buffer): string | undefined {
  const manifest = orNothing(() => parseJson(body.toString()));
  const stated = textOf(manifest, 'mediaType');
  if (stated !== undefined) return /^[\w.+-]+\/[\w.+-]+$/.test(stated) ? stated : undefined;
  const kind = propertyOf(manifest, 'manifests') ? 'index' : 'manifest';
  return manifest === undefined ? undefined : `application/vnd.oci.image.${kind}.v1+json`;
}
