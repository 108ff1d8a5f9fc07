import { orNothing, SemelError } from '../errors.js';
import { memoizeByText } from './memo.js';

export const MAX_URL_LENGTH = 16_384;
const EXAMPLE_HINT = 'A URL looks like https://example.org/file.iso.';
const ESCAPING_HINT = 'In a password, write # as %23, / as %2F, ? as %3F and @ as %40.';
const URL_PARTS = /^([a-z][a-z\d+.-]*):\/\/([^/?#]*)([^#]*)(?:#(.*))?$/is;

/** Whatever some server might take for `..`. */
const PARENT_SEGMENT = /(^|[/\\]|%2f|%5c)(\.|%2e){2}($|[/\\;#]|%2f|%5c|%00)/i;

const AUTHORITY_AND_REST = /^([^/@:]*:?\/\/+)?([^/?#]*)(.*)$/s;
const HOST_AND_PORT = /^(\[.*\]|[^:]*)(:\d*)?$/s;
/** A name that could as well be a user's, or the end of a password. */
const SINGLE_LABEL = /^(?!localhost\b)[^.[]*$/i;
const AT_HOST = /[^/]@(localhost|[\w.-]+\.[a-z]{2,}|(\d+\.){3}\d+|\[.*\]|[\w-]+:\d+)([:/]|$)/i;

/** An http or https URL whose request target stays as it was given; `new URL()` would rewrite it. */
export interface HttpUrl {
  scheme: 'http' | 'https';
  /** Lower-case ASCII; an IPv6 address keeps its brackets. */
  host: string;
  port: number;
  /** `host[:port]`, without a default port. */
  authority: string;
  /** `scheme://authority`: the scope of credentials. */
  origin: string;
  /** Path and query, as sent. */
  target: string;
  /** `origin` plus `target`: no userinfo, no fragment. */
  href: string;
  fragment?: string;
  /** `user:password`, decoded. */
  userinfo?: string;
}

export function parseUrl(text: string): HttpUrl {
  if (text.length > MAX_URL_LENGTH) throw badUrl(text, `it is over ${MAX_URL_LENGTH} characters`);
  const [, rawScheme, rawAuthority = '', rest = '', fragment] = URL_PARTS.exec(text.trim()) ?? [];
  const scheme = rawScheme?.toLowerCase();
  if (scheme !== 'http' && scheme !== 'https') {
    throw badUrl(text, 'it does not start with http:// or https://');
  }
  // `name:8080/me@example.org` may be meant as it is written, so it is accepted, and only hidden in messages.
  if (hasUnescapedLogin(text) && !(/:\d+$/.test(rawAuthority) && rest.startsWith('/'))) {
    throw badUrl(text, 'its login has a character that must be escaped', ESCAPING_HINT);
  }
  const root = `${scheme}://${rawAuthority}/`;
  // A password is not kept for longer than its request.
  const server = rawAuthority.includes('@') ? parseServer(root) : knownServer(root);
  if (!server) throw badUrl(text, 'its host or port is not valid');
  const { host, port, authority, origin, userinfo } = server;
  const target = escapeUnsendable(rest.startsWith('/') ? rest : `/${rest}`);
  const href = origin + target;
  return { scheme, host, port, authority, origin, target, href, fragment, userinfo };
}

type Server = Pick<HttpUrl, 'host' | 'port' | 'authority' | 'origin' | 'userinfo'>;

function parseServer(root: string): Server | undefined {
  if (/[\\\s]/.test(root) || !URL.canParse(root)) return undefined;
  const { host: authority, hostname: host, origin, port, username, password } = new URL(root);
  return {
    host,
    port: Number(port || (root.startsWith('https:') ? 443 : 80)),
    authority,
    origin,
    userinfo: username || password ? percentDecode(`${username}:${password}`) : undefined,
  };
}

const knownServer = memoizeByText(parseServer);

/** Resolves a `Location` or link (RFC 3986 §5). One that states its whole path keeps it untouched. */
export function resolveUrl(reference: string, base: HttpUrl): HttpUrl {
  const text = reference.trim();
  if (/^[a-z][a-z\d+.-]*:/i.test(text)) return parseUrl(text);
  if (text.startsWith('//')) return parseUrl(`${base.scheme}:${text}`);
  if (text.startsWith('/')) return parseUrl(base.origin + text);
  if (!URL.canParse(text, base.href)) throw badUrl(text, 'it is not a valid reference');
  return parseUrl(new URL(text, base.href).href);
}

/** For addresses in lists, where an unusable one is passed over. */
export function tryResolveUrl(reference: string, base?: HttpUrl): HttpUrl | undefined {
  return orNothing(() => (base ? resolveUrl(reference, base) : parseUrl(reference)));
}

export function isHttpUrl(text: string): boolean {
  return /^\s*https?:\/\//i.test(text);
}

/** An IPv6 address without its brackets. */
export function bareHost(host: string): string {
  return host.replace(/^\[|\]$/g, '');
}

export function pathOf({ target }: HttpUrl): string {
  const queryAt = target.indexOf('?');
  return queryAt === -1 ? target : target.slice(0, queryAt);
}

/** Whether a relative target could lead out of the directory that it is appended to. */
export function climbsOut(target: string): boolean {
  return PARENT_SEGMENT.test(target.replace(/\?.*/, ''));
}

/** The rest of a URL's target, if the URL lies inside this directory. */
export function pathBelow(directory: HttpUrl, url: HttpUrl): string | undefined {
  if (url.origin !== directory.origin || !url.target.startsWith(directory.target)) return undefined;
  const rest = url.target.slice(directory.target.length);
  return climbsOut(rest) ? undefined : rest;
}

/** The last path segment, decoded; empty for a URL that ends in a slash. */
export function lastSegment(url: HttpUrl): string {
  return percentDecode(pathOf(url).split('/').at(-1) ?? '');
}

/** For logs, listings and errors: no userinfo, and no query values, which are often signatures. */
export function redactUrl(url: string): string {
  const shown = withoutUserinfo(url);
  const queryAt = shown.indexOf('?') + 1;
  if (queryAt === 0) return shown;
  const names = shown.slice(queryAt).split('&');
  return `${shown.slice(0, queryAt)}${names.map((item) => item.replace(/=.*|^[^=]{16,}$/s, '=***')).join('&')}`;
}

/** Takes any text that was meant as a URL, since a mistyped one is the likeliest to be shown. */
export function withoutUserinfo(url: string): string {
  const [, scheme = '', authority = '', rest = ''] = AUTHORITY_AND_REST.exec(url) ?? [];
  if (hasUnescapedLogin(url)) return scheme + url.slice(url.lastIndexOf('@') + 1);
  // Without a scheme, `name@1.0.tgz` is a file.
  if (!scheme && !/:.*@/s.test(authority)) return url;
  const server = authority.slice(authority.lastIndexOf('@') + 1);
  // What is no port may be a password that a shell or a comment sign cut short.
  return scheme + (HOST_AND_PORT.test(server) ? server : server.replace(/:.+/s, ':***')) + rest;
}

/** Whether a `/`, `?` or `#` in a password seems to have ended the authority before its `@`. */
function hasUnescapedLogin(url: string): boolean {
  if (!url.includes('@')) return false;
  const [, , authority = '', rest = ''] = AUTHORITY_AND_REST.exec(url) ?? [];
  if (!authority.includes(':') || !rest.includes('@')) return false;
  const server = authority.slice(authority.lastIndexOf('@') + 1);
  if (!HOST_AND_PORT.test(server) || /^#[^/]*@/.test(rest)) return true;
  const isUnlikelyServer = SINGLE_LABEL.test(server) || server.endsWith(':');
  return isUnlikelyServer && AT_HOST.test(rest.slice(0, MAX_URL_LENGTH));
}

/** Leaves text that is not percent-encoded UTF-8 as it is. */
export function percentDecode(text: string): string {
  return orNothing(() => decodeURIComponent(text)) ?? text;
}

/** Spaces, controls and non-ASCII cannot go on a request line (RFC 3987 §3.1). */
function escapeUnsendable(target: string): string {
  if (!/[^\x21-\x7e]/.test(target)) return target;
  return target.replace(/[^\x21-\x7e]+/g, (run) =>
    Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}

function badUrl(text: string, why: string, hint = EXAMPLE_HINT): SemelError {
  const shown = JSON.stringify(redactUrl(text).slice(0, 200));
  return new SemelError('bad-url', `${shown} is not a usable URL: ${why}`, { hint });
}
