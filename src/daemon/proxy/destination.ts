import { posix } from 'node:path';
import { hostname } from 'node:os';
import { isLoopback } from '../../http/addresses.js';
import { fieldValue, type Fields } from '../../http/fields.js';
import {
  bareHost,
  climbsOut,
  parseUrl,
  pathBelow,
  tryResolveUrl,
  type HttpUrl,
} from '../../http/url.js';
import { mountOf } from '../repository/mounts.js';
import type { Mount, Settings } from '../config/settings.js';
import { hasBody } from './bypass.js';
import type { Client, Connected } from './clients.js';
import type { ProxyRequest } from './exchange.js';
import { linkedUrl } from './mounts/links.js';
import { isOwnPage } from './own-pages.js';
import { Refusal } from './refusal.js';
import type { ProxyRole } from './role.js';
import { certifiedName, namesDiffer } from './tls/handshake.js';

/** apt-cacher-ng's way to ask a plain proxy for an https URL. */
const HTTPS_IN_DISGUISE = /^http:\/\/https(?::80)?\/\/\//i;
/** apt-cacher-ng's way to name a server in a path: `/HOST[:PORT]/PATH`, or `/HTTPS///HOST/PATH`. */
const HOST_PREFIX = /^\/(https\/\/\/)?((?:[\w-][\w.-]*|\[[\da-f:.]+\])(?::\d+)?\/.*)$/i;

/** What a request target stands for. */
export interface Destination {
  url: HttpUrl;
  /** `url` and, under a mount, the same path on the other mirrors. */
  sources: HttpUrl[];
  style: 'forward' | 'disguised' | 'prefixed' | 'mount';
  mount?: Mount;
  /** The URL is a signed link from one of the mount's indexes, and lies outside its mirrors. */
  isLink?: boolean;
}

/** Returns a path for one of the proxy's own pages. */
export function destinationOf(asked: ProxyRequest, settings: Settings): Destination | string {
  const { request, client } = asked;
  const target = request.url ?? '';
  if (client.connected) return insideConnect(target, asked, client.connected);
  if (target.startsWith('/')) return atOwnPath(target, asked, settings);
  const style = HTTPS_IN_DISGUISE.test(target) ? 'disguised' : 'forward';
  const url = parseUrl(target.replace(HTTPS_IN_DISGUISE, 'https://'));
  // A client that has us as its proxy asks for our own mounts in this form too.
  if (namesUs(url, client.ownEnd, settings)) return atOwnPath(url.target, asked, settings);
  return { url, sources: [url], style };
}

/** Whether a client that has us as its proxy would get this https URL through the cache. */
export function isDecrypted(url: HttpUrl, { style }: Destination, role: ProxyRole): boolean {
  if (style !== 'forward' || url.scheme !== 'https') return false;
  return role.mayConnectTo(url.port) && role.authorityFor(url) !== undefined;
}

/** How a client of this style has to spell a URL to get it through us, if it can. */
export function referenceTo(
  url: HttpUrl,
  style: Destination['style'],
  mounts: readonly Mount[],
): string | undefined {
  if (style === 'prefixed') {
    const path = `/${url.scheme === 'https' ? 'HTTPS///' : ''}${url.authority}${url.target}`;
    return mountOf(path, mounts) ? undefined : path;
  }
  if (style !== 'mount') {
    if (url.scheme === 'http') return url.href;
    return style === 'disguised' ? `http://HTTPS///${url.authority}${url.target}` : undefined;
  }
  for (const { path, mirrors } of mounts) {
    for (const mirror of mirrors) {
      const rest = pathBelow(mirror, url);
      const reference = rest === undefined ? undefined : path + rest;
      // Two slashes would start a host name, and an inner mount would lead elsewhere.
      if (reference && !reference.startsWith('//') && mountOf(reference, mounts)?.path === path)
        return reference;
    }
  }
  return undefined;
}

/** The CONNECT fixes the origin. A request that names another is refused (RFC 9110 §7.4). */
function insideConnect(
  target: string,
  { fields }: ProxyRequest,
  connected: Connected,
): Destination {
  const { origin, otherName } = connected;
  const misdirected = (place: string, name: string): Refusal =>
    new Refusal(421, namesDiffer(place, name, origin), 'Open a connection for each host.');
  if (otherName !== undefined) throw misdirected('SNI', otherName);
  const host = fieldValue(fields, 'host') ?? origin.authority;
  if (host !== origin.authority && !namesOrigin(host, origin)) throw misdirected('Host', host);
  const url = parseUrl(target.startsWith('/') ? origin.origin + target : target);
  if (url.origin !== origin.origin) throw misdirected('request', url.origin);
  return { url, sources: [url], style: 'forward' };
}

/** Some clients leave the port out of Host. */
function namesOrigin(host: string, origin: HttpUrl): boolean {
  const withPort = /:\d+$/.test(host) ? host : `${host}:${origin.port}`;
  const named = /[/?#@]/.test(host) ? undefined : tryResolveUrl(`${origin.scheme}://${withPort}`);
  return named?.port === origin.port && certifiedName(named) === certifiedName(origin);
}

function atOwnPath(
  target: string,
  { request, fields, role }: ProxyRequest,
  { mounts, proxy }: Settings,
): Destination | string {
  if (role.pages && isOwnPage(target, mounts)) {
    if (request.method === 'GET' || request.method === 'HEAD') return target;
    throw new Refusal(405, "the proxy's own pages can only be read", 'Send a GET.');
  }
  const mount = mountOf(target, mounts);
  const link = mount && linkedUrl(mount, target.slice(mount.path.length), role.linkKey);
  // Anything else would reach a host that nobody mounted, or push with the mount's login.
  if ((link || mount?.format === 'oci') && !isReadOnly(request.method, fields))
    throw new Refusal(405, 'this path can only be read', 'Upload to the registry itself.');
  if (link) return { url: link, sources: [link], style: 'mount', mount, isLink: true };
  const [, secure, rest] = (!mount && proxy.hostPrefix ? HOST_PREFIX.exec(target) : null) ?? [];
  if (rest === undefined) return underMount(resolvedForApt(target, mounts), mount);
  const url = parseUrl(`${secure ? 'https' : 'http'}://${rest}`);
  return { url, sources: [url], style: 'prefixed' };
}

function isReadOnly(method: string | undefined, fields: Fields): boolean {
  return !hasBody(fields) && ['GET', 'HEAD', 'PURGE'].includes(method ?? '');
}

function underMount(target: string, mount: Mount | undefined): Destination {
  const rest = target.slice(mount?.path.length);
  const sources = (mount?.mirrors ?? []).map((mirror) => ({
    ...parseUrl(mirror.href + rest),
    fragment: undefined,
    userinfo: mirror.userinfo,
  }));
  const [url] = sources;
  if (!url) {
    const hint = 'Use semel as an HTTP proxy, or add a [[mount]] to its config.toml.';
    throw new Refusal(404, 'nothing is mounted at this path', hint);
  }
  if (climbsOut(rest))
    throw new Refusal(400, 'the path has a ".." segment', 'Ask for a path inside the mount.');
  return { url, sources, style: 'mount', mount };
}

function namesUs(url: HttpUrl, ownEnd: Client['ownEnd'], { proxy }: Settings): boolean {
  if (url.port !== ownEnd.localPort || url.scheme !== 'http') return false;
  const address = ownEnd.localAddress?.replace(/^::ffff:/, '') ?? '';
  const names = [address, proxy.listen?.host, hostname().toLowerCase()];
  return names.includes(bareHost(url.host)) || (url.host === 'localhost' && isLoopback(address));
}

/** apt leaves the `../` of an index's path in its request. That is resolved if it stays under one mount. */
function resolvedForApt(target: string, mounts: readonly Mount[]): string {
  if (!target.includes('/../') || !/^[^?]*\.u?deb$/.test(target)) return target;
  const resolved = posix.normalize(target);
  return mountOf(resolved, mounts) === mountOf(target, mounts) ? resolved : target;
}
