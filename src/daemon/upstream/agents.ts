import http, { type ClientRequestArgs } from 'node:http';
import type { Socket } from 'node:net';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import { callbackify } from 'node:util';
import { LRUCache } from 'lru-cache';
import { isSocks } from '../../http/proxy-url.js';
import {
  connectToProxy,
  connectToServer,
  SOCKET_OPTIONS,
  startTls,
  type Progress,
  type Route,
} from './connection.js';
import type { TlsOptions } from './tls-contexts.js';

// The timeout closes idle sockets; a busy one is watched by our own timers.
const POOL_OPTIONS = { ...SOCKET_OPTIONS, keepAlive: true, timeout: 30_000 };
const MAX_POOLS = 256;

/** What a request through a proxy adds to Node's options, for its agent. */
export interface Dialling {
  dial?: () => Promise<Socket>;
}

/** Connection pools. Requests share a socket only if they would have opened the same one. */
export class Agents {
  readonly #pools = new LRUCache<string, http.Agent>({ max: MAX_POOLS });
  readonly #numbers = new WeakMap<TlsOptions, number>();
  #lastNumber = 0;

  /** `tls` is for an https URL. */
  for(route: Route, tls?: TlsOptions): http.Agent {
    const { proxy, proxyTls, remoteOnly } = route;
    const key = [
      this.#numberOf(tls),
      remoteOnly,
      proxy?.origin,
      proxy?.userinfo,
      this.#numberOf(proxyTls),
    ].join('\n');
    const agent = this.#pools.get(key) ?? createAgent(route, tls);
    this.#pools.set(key, agent);
    return agent;
  }

  close(): void {
    for (const agent of this.#pools.values()) agent.destroy();
  }

  #numberOf(options?: TlsOptions): number | undefined {
    if (options && !this.#numbers.has(options)) this.#numbers.set(options, ++this.#lastNumber);
    return options && this.#numbers.get(options);
  }
}

/** An http URL is handed to an HTTP proxy whole. Anything else goes through it as a byte stream. */
export function isForwardedBy({ url, proxy }: Pick<Route, 'url' | 'proxy'>): boolean {
  return proxy !== undefined && !isSocks(proxy) && url.scheme === 'http';
}

/** The connection that a request through a proxy is written to. */
export async function dial(
  route: Route,
  tls: TlsOptions | undefined,
  signal: AbortSignal,
  progress: Progress,
): Promise<Socket> {
  if (route.proxy && isForwardedBy(route))
    return connectToProxy(route.proxy, route, signal, progress);
  const socket = await connectToServer(route, signal, progress);
  return tls ? startTls(socket, route.url.host, tls, signal) : socket;
}

function createAgent({ proxy, resolver, remoteOnly }: Route, tls?: TlsOptions): http.Agent {
  if (proxy) return new ProxyAgent(tls !== undefined);
  const options = { ...POOL_OPTIONS, lookup: resolver.lookupFunction(remoteOnly) };
  return tls ? new https.Agent({ ...options, ...tls }) : new http.Agent(options);
}

/** Pools connections that each request dials for itself, so that it can also give that up. */
class ProxyAgent extends http.Agent {
  readonly protocol: string;
  readonly defaultPort: number;

  constructor(isSecure: boolean) {
    super(POOL_OPTIONS);
    this.protocol = isSecure ? 'https:' : 'http:';
    this.defaultPort = isSecure ? 443 : 80;
  }

  override createConnection(
    options: ClientRequestArgs & Dialling,
    callback?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    if (options.dial && callback) callbackify(options.dial)(callback);
  }
}
