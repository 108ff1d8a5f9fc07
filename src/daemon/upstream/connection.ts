import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import net, { type Socket } from 'node:net';
import tls, { type ConnectionOptions, type TLSSocket } from 'node:tls';
import { basicAuthorization } from '../../http/authentication.js';
import { fieldsFromRaw, type Fields } from '../../http/fields.js';
import { isSocks, type ProxyUrl } from '../../http/proxy-url.js';
import { bareHost, type HttpUrl } from '../../http/url.js';
import { proxyRefusal } from './proxy-failure.js';
import type { Resolver } from './resolver.js';
import { tolerateSloppiness } from './sloppy.js';
import { negotiateSocks } from './socks.js';
import type { TlsOptions } from './tls-contexts.js';

export const SOCKET_OPTIONS = {
  autoSelectFamily: true,
  // Node's 250 ms for each address is too short for a distant host on a slow link.
  autoSelectFamilyAttemptTimeout: 2500,
  noDelay: true,
};

/** How far an attempt through a proxy has come, which tells whose failure it is. */
export interface Progress {
  stage: 'connecting' | 'asking' | 'tunnelled';
}

/** How one server is reached. */
export interface Route {
  url: HttpUrl;
  proxy?: ProxyUrl;
  /** For a proxy that speaks TLS. */
  proxyTls?: TlsOptions;
  /** Sent with a CONNECT. */
  tunnelFields: Fields;
  /** The server may not be local to this machine. A proxy may. */
  remoteOnly: boolean;
  resolver: Resolver;
}

/** A byte stream to the server's port: direct, through SOCKS, or inside a CONNECT. */
export async function connectToServer(
  route: Route,
  signal: AbortSignal,
  progress: Progress,
): Promise<Socket> {
  const { url, proxy, resolver } = route;
  if (!proxy) {
    const lookup = resolver.lookupFunction(route.remoteOnly);
    const options = { ...SOCKET_OPTIONS, ...addressOf(url), lookup, allowHalfOpen: true };
    const socket = net.connect(options);
    return settled(socket, once(socket, 'connect'), signal);
  }
  const socket = await connectToProxy(proxy, route, signal, progress);
  const opening = isSocks(proxy)
    ? negotiateSocks(socket, proxy, url, resolver)
    : requestTunnel(socket, proxy, route);
  await settled(socket, opening, signal);
  progress.stage = 'tunnelled';
  return socket;
}

export async function connectToProxy(
  proxy: ProxyUrl,
  route: Route,
  signal: AbortSignal,
  progress: Progress,
): Promise<Socket> {
  progress.stage = 'connecting';
  const lookup = route.resolver.lookupFunction(false);
  const socket = net.connect({ ...SOCKET_OPTIONS, ...addressOf(proxy), lookup });
  await settled(socket, once(socket, 'connect'), signal);
  const ready = route.proxyTls
    ? await startTls(socket, proxy.host, route.proxyTls, signal)
    : socket;
  progress.stage = 'asking';
  return ready;
}

export async function startTls(
  socket: Socket,
  host: string,
  options: ConnectionOptions,
  signal: AbortSignal,
  onSession?: (session: Buffer) => void,
): Promise<TLSSocket> {
  const secure = tls.connect({
    ...options,
    socket,
    host: bareHost(host),
    servername: serverNameOf(host),
  });
  if (onSession) secure.on('session', onSession);
  await settled(secure, once(secure, 'secureConnect'), signal);
  return secure;
}

/** An address is never sent as a server name (RFC 6066 §3). */
function serverNameOf(host: string): string {
  return net.isIP(bareHost(host)) ? '' : host.replace(/\.$/, '');
}

function requestTunnel(
  socket: Socket,
  proxy: ProxyUrl,
  { url, tunnelFields }: Route,
): Promise<void> {
  const path = `${url.host}:${url.port}`;
  const login = proxy.userinfo ? [basicAuthorization('Proxy-Authorization', proxy.userinfo)] : [];
  const headers = {
    Host: path,
    Connection: 'keep-alive',
    ...Object.fromEntries([...tunnelFields, ...login]),
  };
  return new Promise((resolve, reject) => {
    tolerateSloppiness(
      http.request({ method: 'CONNECT', path, headers, createConnection: () => socket }),
    )
      .on('error', reject)
      .on(
        'connect',
        ({ statusCode: status = 0, rawHeaders }: IncomingMessage, _: Socket, early: Buffer) => {
          socket.unshift(early);
          if (status >= 200 && status < 300) resolve();
          else reject(proxyRefusal(url, proxy, { status, fields: fieldsFromRaw(rawHeaders) }));
        },
      )
      .end();
  });
}

/** The socket, once a step of opening it is over. If that fails or is given up, it is closed. */
async function settled(
  socket: Socket,
  step: Promise<unknown>,
  signal: AbortSignal,
): Promise<Socket> {
  const giveUp = (): void => void socket.destroy(new Error('aborted'));
  // Until its new owner listens, an error would be thrown at the process.
  socket.on('error', () => undefined);
  signal.addEventListener('abort', giveUp);
  if (signal.aborted) giveUp();
  try {
    await step;
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    signal.removeEventListener('abort', giveUp);
  }
}

function addressOf({ host, port }: HttpUrl | ProxyUrl): { host: string; port: number } {
  return { host: bareHost(host), port };
}
