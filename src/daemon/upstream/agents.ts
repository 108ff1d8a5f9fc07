import http, { type ClientRequestArgs } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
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
import { Http2Pool } from './http2-pool.js';
import type { TlsOptions } from './tls-contexts.js';

// The timeout closes idle sockets; a busy one is watched by our own timers.
const POOL_OPTIONS = { ...SOCKET_OPTIONS, keepAlive: true, timeout: 30_000 };
const MAX_POOLS = 256;
const MAX_ORIGINS = 256;

/** What a request that opens its own connection adds to Node's options, for its agent. */
export interface Dialling {
  dial?: () => Promise<Socket>;
}

/** Connection pools. Requests share a socket only if they would have opened the same one. */
export class Agents {
  readonly #pools = new LRUCache<string, Pool>({ max: MAX_POOLS });
  readonly #numbers = new WeakMap<TlsOptions, number>();
  #lastNumber = 0;

  /** `tls` is for an https URL. */
  for(route: Route, tls?: TlsOptions): Pool {
    const { proxy, proxyTls, remoteOnly } = route;
    const key = [
      this.#numberOf(tls),
      remoteOnly,
      proxy?.origin,
      proxy?.userinfo,
      this.#numberOf(proxyTls),
    ].join('\n');
    const pool = this.#pools.get(key) ?? new Pool(route, tls);
    this.#pools.set(key, pool);
    return pool;
  }

  close(): void {
    for (const pool of this.#pools.values()) pool.close();
  }

  #numberOf(options?: TlsOptions): number | undefined {
    if (options && !this.#numbers.has(options)) this.#numbers.set(options, ++this.#lastNumber);
    return options && this.#numbers.get(options);
  }
}

/** The connections that go by one route, with one trust and client certificate. */
export class Pool {
  /** For HTTP/1.1. */
  readonly agent: http.Agent;
  readonly #origins = new LRUCache<string, { http2: Http2Pool; session?: Buffer }>({
    max: MAX_ORIGINS,
    memoMethod: () => ({ http2: new Http2Pool() }),
  });

  constructor(
    { proxy, resolver, remoteOnly }: Route,
    private readonly tls: TlsOptions | undefined,
  ) {
    this.agent =
      proxy || tls
        ? new DiallingAgent(tls !== undefined)
        : new http.Agent({ ...POOL_OPTIONS, lookup: resolver.lookupFunction(remoteOnly) });
  }

  http2To(origin: string): Http2Pool {
    return this.#origins.memo(origin).http2;
  }

  /** A connection that an HTTP/1.1 request can be written to. */
  dial(route: Route, signal: AbortSignal, progress: Progress): Promise<Socket> {
    if (this.tls) return this.dialTls(route, signal, progress, ['http/1.1']);
    return route.proxy && isForwardedBy(route)
      ? connectToProxy(route.proxy, route, signal, progress)
      : connectToServer(route, signal, progress);
  }

  /** It resumes the origin's last TLS session, which saves the certificate, and in TLS 1.2 a round trip. */
  async dialTls(
    route: Route,
    signal: AbortSignal,
    progress: Progress,
    ALPNProtocols: string[],
  ): Promise<TLSSocket> {
    const origin = this.#origins.memo(route.url.origin);
    const socket = await connectToServer(route, signal, progress);
    socket.allowHalfOpen = false;
    const options = { ...this.tls, ALPNProtocols, session: origin.session };
    try {
      return await startTls(socket, route.url.host, options, signal, (session) => {
        origin.session = session;
      });
    } catch (error) {
      origin.session = undefined;
      throw error;
    }
  }

  close(): void {
    this.agent.destroy();
    for (const { http2 } of this.#origins.values()) http2.close();
  }
}

/** An http URL is handed to an HTTP proxy whole. Anything else goes through it as a byte stream. */
export function isForwardedBy({ url, proxy }: Pick<Route, 'url' | 'proxy'>): boolean {
  return proxy !== undefined && !isSocks(proxy) && url.scheme === 'http';
}

/** Pools connections that each request dials for itself, so that it can also give that up. */
class DiallingAgent extends http.Agent {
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
