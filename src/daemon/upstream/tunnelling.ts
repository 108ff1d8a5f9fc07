import type { Socket } from 'node:net';
import type { ProxyUrl } from '../../http/proxy-url.js';
import { connectToServer, startTls, type Progress } from './connection.js';
import { networkFailure, silence } from './failure.js';
import type { Destination } from './routes.js';
import type { Upstream } from './upstream.js';

const CONNECT_TIMEOUT_MS = 30_000;

export interface TunnelRequest extends Destination {
  /** Gives up the opening; the connection is then its caller's to close. */
  signal: AbortSignal;
}

/** A connection to a URL's host and port: through the caller's proxy, or the first of its rule's parents that answers. */
export async function openTunnel(upstream: Upstream, request: TunnelRequest): Promise<Socket> {
  const { url, network } = request;
  let ways = upstream.proxies.waysTo(url, [], network);
  for (;;) {
    const [proxy] = ways;
    const progress: Progress = { stage: 'connecting' };
    const route = await upstream.routes.to(request, proxy);
    try {
      return await inTime(request, proxy, (signal) => connectToServer(route, signal, progress));
    } catch (error) {
      ways = upstream.proxies.waysAfter(ways, error, progress);
      if (ways.length === 0) throw error;
    }
  }
}

/** A tunnel that is ready for a request: for an https URL, TLS is set up and the certificate checked. */
export async function openConnection(upstream: Upstream, request: TunnelRequest): Promise<Socket> {
  const { url, network } = request;
  const tls = url.scheme === 'https' ? upstream.routes.tlsContexts.for(network) : undefined;
  const socket = await openTunnel(upstream, request);
  return tls
    ? inTime(request, undefined, (signal) => startTls(socket, url.host, tls, signal))
    : socket;
}

async function inTime(
  { url, signal }: TunnelRequest,
  proxy: ProxyUrl | undefined,
  open: (signal: AbortSignal) => Promise<Socket>,
): Promise<Socket> {
  const patience = new AbortController();
  const timer = setTimeout(() => patience.abort(), CONNECT_TIMEOUT_MS);
  try {
    return await open(AbortSignal.any([signal, patience.signal]));
  } catch (error) {
    signal.throwIfAborted();
    throw patience.signal.aborted
      ? silence(url, CONNECT_TIMEOUT_MS / 1000)
      : networkFailure(url, error, proxy);
  } finally {
    clearTimeout(timer);
  }
}
