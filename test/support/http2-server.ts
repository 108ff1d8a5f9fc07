import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http2, { type Http2ServerRequest, type Http2ServerResponse } from 'node:http2';
import type { AddressInfo, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { onCleanup } from './cleanup.js';
import { tlsFile } from './mirror.js';

/** `count` is 1 for the server's first request. */
export type Handler = (
  request: Http2ServerRequest,
  response: Http2ServerResponse,
  count: number,
) => unknown;

export const CERTIFICATE = {
  cert: readFileSync(tlsFile('server.pem')),
  key: readFileSync(tlsFile('server.key')),
};

/** An https server on loopback that prefers HTTP/2. It stops after the test. */
export async function startHttp2Server(handler: Handler, options: http2.SecureServerOptions = {}) {
  const requests: Http2ServerRequest[] = [];
  const sockets: Socket[] = [];
  /** For each handshake, whether it resumed a TLS session. */
  const resumed: boolean[] = [];
  const seen = { open: 0, peak: 0 };
  const server = http2.createSecureServer({ ...CERTIFICATE, allowHTTP1: true, ...options });
  server.on('request', (request, response) => {
    request.stream?.on('error', () => undefined);
    seen.peak = Math.max(seen.peak, ++seen.open);
    response.once('close', () => seen.open--);
    handler(request, response, requests.push(request));
  });
  server.on('connection', (socket: Socket) => sockets.push(socket));
  server.on('secureConnection', (socket: TLSSocket) => resumed.push(socket.isSessionReused()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = (): void => sockets.forEach((socket) => socket.destroy());
  onCleanup(() => {
    server.close();
    cut();
  });
  const { port } = server.address() as AddressInfo;
  const versions = (): string[] => requests.map(({ httpVersion }) => httpVersion);
  return { origin: `https://127.0.0.1:${port}`, port, requests, resumed, seen, versions, cut };
}
