import { SemelError } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import { withoutUserinfo } from '../../http/url.js';
import { fromBytes, hexOf, toBytes } from '../bytes.js';
import type { NginxRequest } from './request.js';

const PROXY_PASS = /^(https?):\/\/(\[[\da-f:.]+\]|[^\s/?:@[\]]+)(?::(\d{1,5}))?([/?]\S*)?$/i;
const ESCAPED_UPSTREAM = /[^\x21-\x7e]|["#%<>?\\^`{|}]/g;

/** The argument of `proxy_pass`, in bytes. */
export interface Upstream {
  /** In the letter case in which it was written, like `authority`. */
  scheme: string;
  /** Without a default port. */
  authority: string;
  port: number;
  /** What replaces the location's prefix; empty when the target is passed on untouched. */
  uri: string;
}

/** What a key takes from the configuration of the server that a request arrives at. */
export interface Server {
  scheme: string;
  port: number;
  name: string;
  upstream: Upstream;
  /** The location's prefix, in bytes. */
  location: string;
  slice?: number;
}

/** A server that passes every request, untouched, to the origin that it stands in for. */
export function serverInFrontOf(origin: Omit<Upstream, 'uri'>, name: string): Server {
  const { scheme, authority, port } = origin;
  return { scheme, port, name, location: '/', upstream: { scheme, authority, port, uri: '' } };
}

export function parseProxyPass(text: string): Upstream {
  const [, scheme, host = '', digits, uri = ''] = PROXY_PASS.exec(text) ?? [];
  const defaultPort = scheme?.toLowerCase() === 'https' ? 443 : 80;
  const port = Number(digits ?? defaultPort);
  if (scheme === undefined || text.includes('$') || port < 1 || port > 65_535) {
    const shown = quoted(withoutUserinfo(text));
    throw new SemelError('bad-input', `${shown} is not a proxy_pass address`, {
      hint: 'Write http://HOST[:PORT][/PATH], without variables.',
    });
  }
  const authority = port === defaultPort ? host : `${host}:${port}`;
  return { scheme, authority: toBytes(authority), port, uri: toBytes(uri) };
}

/**
 * The key when there is no `proxy_cache_key`: the URL that goes upstream. nginx's manual gives
 * `$scheme$proxy_host$request_uri`, which is only close to it.
 */
export function defaultKey(request: NginxRequest, server: Server): string {
  const { scheme, authority } = server.upstream;
  return `${scheme}://${authority}${upstreamTarget(request, server)}`;
}

export function assertInLocation({ uri }: NginxRequest, { location }: Server): void {
  if (uri.startsWith(location)) return;
  const [path, prefix] = [quoted(fromBytes(uri)), quoted(fromBytes(location))];
  throw new SemelError('bad-input', `the path ${path} is outside the location ${prefix}`, {
    hint: 'Give the prefix of the location block that serves this URL.',
  });
}

function upstreamTarget(request: NginxRequest, { upstream, location }: Server): string {
  const { requestUri, rawPath, uri, args } = request;
  if (upstream.uri === '' && rawPath !== '') return requestUri;
  const rest = upstream.uri === '' ? uri : uri.slice(location.length);
  const path = rawPath.includes('%') ? rest.replace(ESCAPED_UPSTREAM, escapeByte) : rest;
  return upstream.uri + path + (args && `?${args}`);
}

function escapeByte(byte: string): string {
  return `%${hexOf(byte).toUpperCase()}`;
}
