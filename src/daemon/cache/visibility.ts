import { claimsInUrl } from '../../formats/carriers.js';
import { secretsIn } from '../../http/url-secrets.js';
import { keyMd5 } from '../../nginx/key/hashes.js';
/**
 * Who may see what. What was fetched with a login is private, and so is all that it led to. The
 * socket's owner may have private bytes. A proxy client gets them only from the URL that sent them,
 * once that URL has answered the client's own request with the same bytes. A digest is no permission.
 */
import { parseCacheControl } from '../../http/cache-control.js';
import type { ResponseHead } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { CacheRequest } from '../messages/request.js';
import type { EntryResponse } from '../store/index/entries.js';

/** In place of a login's tag. Tags are short, and a stranger could try logins until one matched. */
const CLIENT_LOGIN = 'client';
/** In place of a login's tag, for an entry whose key has the token in it: whoever finds it has shown the token. */
const LOGIN_IN_KEY = 'key';

export interface Privacy {
  /** A login was sent on the way, or a response was meant for one user. */
  isPrivate: boolean;
  /** The only login is a secret in the URL that was asked for. */
  isSigned: boolean;
  /** A tag of the login that was sent, or that led here; empty for none. Offline, a matching tag gives access. */
  owner: string;
}

const PUBLIC: Privacy = { isPrivate: false, isSigned: false, owner: '' };
/** For a login that came before the request, such as that of a Metalink or a session. */
const UNKNOWN_OWNER = '?';
const LED_BY = '>';

interface Viewer extends Privacy {
  request: Pick<CacheRequest, 'policy' | 'requester' | 'url'>;
  url: HttpUrl;
  key: string;
  redirects: number;
}

interface Held {
  private: boolean;
  owner?: string;
}

/** A secret in a URL is a login, unless a public response gave the URL out. */
export function privacyAtStart(request: CacheRequest, url: HttpUrl, referral?: Held): Privacy {
  const { requester } = request;
  if (request.private || referral?.private || requester.sendsCredentialsTo(url)) {
    const owner = requester.loginTagAt(url) ?? ledBy(referral?.owner ?? UNKNOWN_OWNER);
    return { isPrivate: true, isSigned: false, owner };
  }
  const isPublished = referral !== undefined || request.private === false;
  const secrets = isPublished ? [] : secretsOf(request, url);
  if (secrets.length === 0) return PUBLIC;
  return { isPrivate: true, isSigned: true, owner: keyMd5(secrets.join(' ')).slice(0, 8) };
}

/**
 * Marks a tag as that of a login which only led to this URL. It must not match the tag of a login
 * that was sent.
 */
function ledBy(owner: string): string {
  return owner === '' || owner === UNKNOWN_OWNER || owner.startsWith(LED_BY)
    ? owner
    : LED_BY + owner;
}

/** A server may have other bytes for each login, so what one fetched is not the file of another. */
export function isOfOtherLogin({ owner, isSigned }: Viewer, response: EntryResponse): boolean {
  const known = [owner, response.owner].every((tag) => tag && tag !== UNKNOWN_OWNER);
  return known && !isSigned && ledBy(owner) !== ledBy(response.owner ?? '');
}

function secretsOf({ expectation }: Pick<CacheRequest, 'expectation'>, url: HttpUrl): string[] {
  if (secretsIn(url.target).length === 0) return [];
  const digests = [...(expectation?.claims ?? []), ...claimsInUrl(url)];
  return secretsIn(
    url.target,
    digests.map(({ hex }) => hex),
  );
}

/** What looked like a secret in the URL has turned out to be the SHA-256 of its file. */
export function wasOwnDigest({ isSigned, request: { url } }: Viewer, sha256: string): boolean {
  return (
    isSigned &&
    url !== undefined &&
    url.target.toLowerCase().includes(sha256) &&
    secretsIn(url.target, [sha256]).length === 0
  );
}

export function privacyAfterRedirect(
  { request: { requester }, isPrivate, isSigned, owner }: Viewer,
  target: HttpUrl,
): Privacy {
  if (!requester.sendsCredentialsTo(target)) return { isPrivate, isSigned, owner: ledBy(owner) };
  return { isPrivate: true, isSigned: false, owner: requester.loginTagAt(target) ?? UNKNOWN_OWNER };
}

/** A URL that a public index lists is public, unless it has a query, which may hold the user's own token. */
export function noteListed(viewer: Viewer): void {
  if (viewer.isSigned && !viewer.url.target.includes('?')) Object.assign(viewer, PUBLIC);
}

/** What a server meant for one user is that user's, with or without a login. A shared cache does not store it at all. */
export function notePrivacyOf(
  viewer: Viewer,
  { head, credentialed }: { head: ResponseHead; credentialed: boolean },
): void {
  const { isShared, keepsForOffline } = viewer.request.policy;
  const isForOneUser =
    (!isShared || keepsForOffline) && parseCacheControl(head.fields).get('private') === '';
  if (isForOneUser || (credentialed && !viewer.isPrivate))
    [viewer.isPrivate, viewer.isSigned] = [true, false];
}

/** Whether the requester may have this without the origin being asked: by its digest, or because it is fresh. */
export function maySee({ request: { policy }, owner }: Viewer, held: Held): boolean {
  if (!held.private || policy.privateBytes === 'all') return true;
  const asksNobody = policy.offline === true || policy.preferOffline === true;
  return asksNobody && held.owner === owner && owner !== UNKNOWN_OWNER;
}

/** Whether the request may lead to private bytes, which the origin then has to authorise. */
export function needsAuthorization({ request, isPrivate }: Viewer): boolean {
  return isPrivate && request.policy.privateBytes === 'authorized';
}

/**
 * Whether the cache key contains the URL's secret, which a key template may drop. Such an entry is
 * reused like a public one, but no digest leads to its bytes.
 */
export function isKeyedByLogin({ isSigned, redirects, url, key }: Viewer): boolean {
  return (
    isSigned && redirects === 0 && secretsIn(url.target).every((secret) => key.includes(secret))
  );
}

/** Whether the request may use the entry at least for a conditional request to the origin. */
export function mayAskAbout(viewer: Viewer, response: EntryResponse): boolean {
  return maySee(viewer, response) || viewer.isPrivate;
}

/**
 * Whether the origin must confirm the entry for this request. Two logins may get different bytes with
 * one date, so only a strong ETag or a digest confirms it.
 */
export function mustBeAuthorized(viewer: Viewer, response: EntryResponse): boolean {
  if (response.login === LOGIN_IN_KEY && viewer.isPrivate) return false;
  return !maySee(viewer, response) || response.login === CLIENT_LOGIN;
}

/** Whether access to an entry gives access to its body. A public entry gives none to private bytes. */
export function mayHaveBodyOf(viewer: Viewer, response: EntryResponse, body: Held): boolean {
  return maySee(viewer, body) || response.private;
}

/** Whether the requester may read a partial. It can become private at any moment, so ask before each read. */
export function mayRead(
  viewer: Viewer,
  partial: Held & { version?: string },
  answered: string | undefined,
): boolean {
  if (maySee(viewer, partial)) return true;
  return viewer.isPrivate && partial.version !== undefined && partial.version === answered;
}

/** Bytes that come with a client's login would make a public partial private, under the eyes of its other readers. */
export function mayAddTo(viewer: Viewer, partial: Held): boolean {
  return partial.private || !needsAuthorization(viewer);
}

/**
 * A server could reach private bytes by just announcing their digest, so only a public blob gets an
 * entry that way.
 */
export function mayBindByDigest(blob: Held): boolean {
  return !blob.private;
}

/** Tells the login that an entry was fetched with from others. */
export function loginTag(viewer: Viewer, url: HttpUrl): string | undefined {
  if (isKeyedByLogin(viewer) && url.href === viewer.url.href) return LOGIN_IN_KEY;
  return needsAuthorization(viewer) ? CLIENT_LOGIN : viewer.request.requester.loginTagAt(url);
}

/** Whether headers or a password fetched it. Whoever finds an entry by its secret URL has that login. */
export function isOfLogin({ login }: EntryResponse): boolean {
  return login !== undefined && login !== LOGIN_IN_KEY;
}
