import { setMaxListeners } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { HttpUrl } from '../../http/url.js';
import type { Limits } from './limits.js';

/** What a CONNECT has opened. Every request inside it is for this one origin. */
export interface Connected {
  origin: HttpUrl;
  /** The name in the client's SNI, if it is another. */
  otherName?: string;
}

/** One connection. */
export interface Client {
  address: string;
  port: number;
  ownEnd: Pick<Socket, 'localAddress' | 'localPort'>;
  /** It is on another machine. */
  isRemote: boolean;
  /** Fires when the connection closes. */
  signal: AbortSignal;
  openRequests: number;
  /** The response to its latest request. */
  latest?: ServerResponse;
  connected?: Connected;
}

/** The open connections of one listener. */
export class Clients {
  readonly #limits: Limits;
  readonly #isOwnAddress: (address: string) => boolean;
  readonly #sockets = new Set<Duplex>();
  readonly #bySocket = new WeakMap<Duplex, Client>();
  readonly #countByAddress = new Map<string, number>();

  constructor(limits: Limits, isOwnAddress: (address: string) => boolean) {
    this.#limits = limits;
    this.#isOwnAddress = isOwnAddress;
  }

  get count(): number {
    return this.#sockets.size;
  }

  of(socket: Duplex): Client | undefined {
    return this.#bySocket.get(socket);
  }

  /** Hangs up on a client that has too many connections already. */
  add(socket: Socket): void {
    if (this.#bySocket.has(socket)) return;
    const address = socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '') ?? '';
    const isRemote = !this.#isOwnAddress(address);
    const count = this.#countByAddress.get(address) ?? 0;
    if (isRemote && count >= this.#limits.connectionsPerClient) return void socket.destroy();

    const hangUp = new AbortController();
    setMaxListeners(0, hangUp.signal);
    this.#sockets.add(socket);
    this.#bySocket.set(socket, {
      address,
      port: socket.remotePort ?? 0,
      ownEnd: socket,
      isRemote,
      signal: hangUp.signal,
      openRequests: 0,
    });
    this.#countByAddress.set(address, count + 1);
    socket.once('close', () => {
      const left = (this.#countByAddress.get(address) ?? 1) - 1;
      if (left > 0) this.#countByAddress.set(address, left);
      else this.#countByAddress.delete(address);
      this.#sockets.delete(socket);
      hangUp.abort();
    });
  }

  /** Maps `socket` to an existing client. It may wrap the client's own socket, as TLS does. */
  attach(client: Client, socket: Duplex): void {
    this.#bySocket.set(socket, client);
  }

  /** Whether a refusal, written now, would be taken for the answer to the request that is being read. */
  isAwaitingAnswer(socket: Duplex): boolean {
    const { openRequests = 0, latest } = this.of(socket) ?? {};
    if (openRequests === 0) return true;
    return openRequests === 1 && latest?.req.complete === false && !latest.headersSent;
  }

  hangUpOnAll(): void {
    for (const socket of this.#sockets) socket.destroy();
  }
}
