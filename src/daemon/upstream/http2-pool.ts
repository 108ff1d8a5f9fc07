import type { TLSSocket } from 'node:tls';
import { Condition } from '../condition.js';
import { MAX_HTTP2_CONNECTIONS, type Host } from './hosts.js';
import { Http2Connection } from './http2-connection.js';
import type { Http2Request } from './http2-request.js';

/** How long a request waits for another's handshake before it makes its own. */
const HANDSHAKE_PATIENCE_MS = 4000;
const DECLINED_MEMORY_MS = 10 * 60_000;
/** With more streams than this, a server is not what holds a download back. */
const FEW_STREAMS = 16;

export interface Http2Offer {
  origin: string;
  host: Host;
  headers: Record<string, string>;
  /** Opens a connection, and offers both versions in its handshake. */
  dial: () => Promise<TLSSocket>;
  signal: () => AbortSignal;
}

/** The HTTP/2 connections to one origin, by one route and with one trust. */
export class Http2Pool {
  readonly #connections = new Set<Http2Connection>();
  readonly #handshakeEnded = new Condition();
  #handshakes = 0;
  #declinedUntil = 0;

  /** A recent handshake chose HTTP/1.1. */
  get wasDeclined(): boolean {
    return performance.now() < this.#declinedUntil;
  }

  /** A stream; or a new connection whose server chose HTTP/1.1; or nothing, if HTTP/1.1's pool should be used. */
  async request(offer: Http2Offer): Promise<Http2Request | TLSSocket | undefined> {
    const { host, headers } = offer;
    for (let hasWaited = false; !this.wasDeclined && host.mayUseHttp2; hasWaited = true) {
      const open = [...this.#connections].filter(({ isOpen }) => isOpen);
      const [best] = open
        .filter(({ hasRoom }) => hasRoom)
        .sort((one, other) => one.largeBodies - other.largeBodies);
      // Beside a large body a small one would queue, and a server may pace each connection.
      if (best?.largeBodies === 0) return best.request(headers);
      const isFull = open.length >= MAX_HTTP2_CONNECTIONS;
      const mayRace = hasWaited && open.length === 0 && this.#handshakes < MAX_HTTP2_CONNECTIONS;
      if (!isFull && (this.#handshakes === 0 || mayRace)) return this.#open(offer);
      const streams = open.reduce((sum, one) => sum + one.streams, 0);
      if (best && !('range' in headers && streams < FEW_STREAMS)) return best.request(headers);
      if (best || isFull) break;
      await this.#handshakeEnded.wait({ timeoutMs: HANDSHAKE_PATIENCE_MS, signal: offer.signal() });
    }
    return undefined;
  }

  close(): void {
    for (const connection of this.#connections) connection.close();
  }

  async #open(offer: Http2Offer): Promise<Http2Request | TLSSocket | undefined> {
    const { origin, host, headers, dial } = offer;
    this.#handshakes++;
    try {
      const socket = await dial();
      if (socket.alpnProtocol !== 'h2') {
        this.#declinedUntil = performance.now() + DECLINED_MEMORY_MS;
        host.maxStreams = 0;
        return socket;
      }
      const connection: Http2Connection = new Http2Connection(origin, socket, host, () =>
        this.#connections.delete(connection),
      );
      this.#connections.add(connection);
      return connection.request(headers);
    } finally {
      this.#handshakes--;
      this.#handshakeEnded.notify();
    }
  }
}
