import { once } from 'node:events';
import type { Socket } from 'node:net';
import { parseUrl, tryResolveUrl, type HttpUrl } from '../../http/url.js';
import type { Trust } from '../../protocol/trust-store.js';
import { MISS_REASONS } from '../cache/accounting.js';
import type { Cache } from '../cache/cache.js';
import { openTunnel } from '../upstream/tunnelling.js';
import { Refusal, Undecryptable } from './refusal.js';
import { acceptTls } from './tls/handshake.js';
import { failsHandshake } from './tls/server-check.js';
import { assertOnline, splice, type Switched, type Switching } from './tunnel.js';

/** A client that says nothing for this long is waiting for the server to speak first. */
const SERVER_FIRST_MS = 3000;

/** Such a server is tunnelled, since the client may trust another authority, or skip verification. */
export const UNTRUSTED_SERVER = {
  status: 'tunnelled',
  reason: 'its certificate is not one that every client trusts',
} as const;

type Protocol = 'tls' | 'http' | 'ssh' | 'unknown' | 'silence' | 'none';

export function connectTarget({ request: { url: target = '' }, client, role }: Switching): HttpUrl {
  if (client.connected)
    throw new Undecryptable('the client sent a CONNECT inside a decrypted connection');
  const url = /^[^/?#@]+:\d+$/.test(target) ? tryResolveUrl(`https://${target}`) : undefined;
  if (!url) throw new Refusal(400, 'CONNECT needs a host and a port', 'Write example.org:443.');
  if (role.mayConnectTo(url.port)) return url;
  const hint = 'Its operator can add the port to proxy.connect_ports.';
  throw new Refusal(403, `this proxy does not tunnel to port ${url.port}`, hint);
}

/** Either tunnels until the connection closes, or accepts it and returns the socket for the client's requests. */
export async function answerConnect(
  cache: Cache,
  asked: Switching,
  url: HttpUrl,
): Promise<Switched> {
  const { client, role, limits } = asked;
  const { socket } = asked.request;
  const established = `HTTP/1.1 200 Connection Established\r\nVia: 1.1 ${cache.upstream.pseudonym}\r\n\r\n`;
  const authority = role.authorityFor(url);
  if (!authority) return tunnel(cache, asked, url, established);

  socket.write(established);
  const timeoutMs = url.port === 443 ? limits.headerTimeout : SERVER_FIRST_MS;
  const protocol = await protocolOf(socket, timeoutMs);
  if (protocol === 'ssh' || protocol === 'silence') return tunnel(cache, asked, url, '');
  if (protocol === 'unknown') throw new Undecryptable('the client speaks neither TLS nor HTTP');
  const outcome = { status: 'opened', reason: 'the requests inside are cached' } as const;
  if (protocol === 'none') {
    socket.destroy();
    return { code: 200, outcome, bytes: 0 };
  }
  if (protocol === 'http') {
    // Node's fetch and browsers' WebSockets use CONNECT for plain http too.
    client.connected = { origin: parseUrl(`http://${url.host}:${url.port}`) };
    return { code: 200, outcome, bytes: 0, inner: socket };
  }
  if (await isUntrusted(cache, asked, url))
    return { ...(await tunnel(cache, asked, url, '')), outcome: UNTRUSTED_SERVER };
  const tls = await acceptTls(socket, url, { authority, timeoutMs: limits.headerTimeout });
  client.connected = { origin: url, otherName: tls.otherName };
  return { code: 200, outcome, bytes: 0, inner: tls.socket };
}

async function isUntrusted(cache: Cache, asked: Switching, url: HttpUrl): Promise<boolean> {
  const { fields, client, role } = asked;
  const { network } = role;
  const { onlyCa }: Trust = network;
  if (!onlyCa || role.policy.offline) return false;
  return failsHandshake(cache.upstream, { url, fields, network, remoteOnly: client.isRemote });
}

async function tunnel(
  cache: Cache,
  asked: Switching,
  url: HttpUrl,
  greeting: string,
): Promise<Switched> {
  const { request, fields, client } = asked;
  assertOnline(asked, 'a tunnel to', url);
  const { signal, isRemote: remoteOnly } = client;
  // Here the only certificate that we check is that of the user's own proxy.
  const network = { ...asked.role.network, onlyCa: false };
  const onward = await openTunnel(cache.upstream, { url, fields, network, remoteOnly, signal });
  request.socket.write(greeting);
  const outcome = { status: 'tunnelled', reason: 'a tunnel is never cached' } as const;
  // An empty greeting means that the host is decrypted, but the client spoke neither TLS nor HTTP.
  const reason = greeting ? MISS_REASONS.tunnel : MISS_REASONS.protocol;
  return {
    code: 200,
    outcome,
    bytes: await splice(cache, asked, onward, { host: url.host, reason }),
  };
}

/** Looks at the client's first bytes, and leaves them to be read. */
async function protocolOf(socket: Socket, timeoutMs: number): Promise<Protocol> {
  const silence = new AbortController();
  const giveUp = (): void => silence.abort();
  const timer = setTimeout(giveUp, timeoutMs);
  socket.once('close', giveUp);
  await once(socket, 'readable', { signal: silence.signal }).catch(() => undefined);
  clearTimeout(timer);
  socket.off('close', giveUp);
  const first: unknown = socket.read();
  if (!Buffer.isBuffer(first))
    return silence.signal.aborted && !socket.destroyed ? 'silence' : 'none';
  socket.unshift(first);
  const text = first.toString('latin1', 0, 32);
  // RFC 8446 §5.1: the content type of a handshake record.
  if (first[0] === 22) return 'tls';
  if (text.startsWith('SSH-')) return 'ssh';
  return /^[A-Z]+( [/*h]|\s?$)/.test(text) ? 'http' : 'unknown';
}
