import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Logger } from 'pino';
import { messageOf, SemelError, systemCode } from '../../errors.js';
import { formatAddress, type Address } from '../../http/listen-address.js';
import { isLoopback } from '../../http/addresses.js';
import { Condition } from '../condition.js';
import type { Cache } from '../cache/cache.js';
import { Clients, type Client } from './clients.js';
import { Handler } from './handler.js';
import { LIMITS, type Limits } from './limits.js';
import { startingWith, withTargetEscaped } from './raw-target.js';
import { refuseOnSocket, unreadable } from './refusal.js';
import type { ProxyRole } from './role.js';
import { acceptsUpgrade } from './upgrade.js';

const BACKLOG = 4096;

export interface ListenerOptions {
  log: Logger;
  limits?: Partial<Limits>;
  /** Whether a client with this address is on this machine. */
  isOwnAddress?: (address: string) => boolean;
}

/** A TCP port that speaks HTTP as a proxy. No control route is reachable through it. */
export class Listener {
  readonly #limits: Limits;
  readonly #clients: Clients;
  readonly #handler: Handler;
  readonly #log: Logger;
  readonly #allAnswered = new Condition();
  /** Sockets that were handed to a new parser. The old one keeps reporting errors, which are ignored. */
  readonly #reread = new WeakSet<Duplex>();
  #server: Server | undefined;
  #openAnswers = 0;

  constructor(cache: Cache, role: ProxyRole, options: ListenerOptions) {
    const { log, isOwnAddress = isLoopback } = options;
    this.#limits = { ...LIMITS, ...options.limits };
    this.#clients = new Clients(this.#limits, isOwnAddress);
    this.#handler = new Handler(cache, role, this.#limits, log);
    this.#log = log;
  }

  get connections(): number {
    return this.#clients.count;
  }

  /** Opens or moves the port, and returns it as bound. Downloads carry on, and a failure leaves the old port open. */
  async listen(at: Address): Promise<Address> {
    const server = this.#createServer();
    await once(server.listen({ ...at, backlog: BACKLOG }), 'listening').catch((cause: unknown) => {
      const why = systemCode(cause) === 'EADDRINUSE' ? 'the address is in use' : messageOf(cause);
      const hint =
        'Choose another port. A new host on the same port needs a restart of the daemon.';
      throw new SemelError('bad-config', `cannot listen on ${formatAddress(at)}: ${why}`, {
        hint,
        cause,
      });
    });
    server.on('error', (err) => this.#log.error({ err }, 'cannot accept a client'));
    this.stopListening();
    this.#server = server;
    const info = server.address();
    return info && typeof info === 'object' ? { host: info.address, port: info.port } : at;
  }

  stopListening(): void {
    this.#server?.close();
    this.#server = undefined;
  }

  /** Resolves when every request has been recorded. */
  async close(): Promise<void> {
    this.stopListening();
    this.#clients.hangUpOnAll();
    if (this.#openAnswers > 0) await this.#allAnswered.wait();
  }

  #createServer(): Server {
    const [limits, clients, handler] = [this.#limits, this.#clients, this.#handler];
    const options = {
      maxHeaderSize: limits.headerBytes,
      headersTimeout: limits.headerTimeout,
      connectionsCheckingInterval: Math.ceil(limits.headerTimeout / 10),
      keepAliveTimeout: limits.keepAliveTimeout,
      // An upload takes as long as it takes, provided that it moves.
      requestTimeout: 0,
      shouldUpgradeCallback: acceptsUpgrade,
    };
    const server = createServer(options);
    server.timeout = limits.idleTimeout;
    server.maxConnections = limits.connections;
    // Node silently drops headers over the limit. Allowing one more lets the handler detect and refuse them.
    server.maxHeadersCount = limits.headerLines + 1;
    server.on('connection', (socket) => clients.add(socket));
    server.on('request', (request: IncomingMessage, response: ServerResponse) => {
      const client = clients.of(request.socket);
      if (client) this.#track(handler.answer(client, request, response));
    });
    const takeOver = (request: IncomingMessage, socket: Duplex, early: Buffer): void => {
      // Node has taken its own listener away, and an error without one would end the process.
      socket.on('error', () => socket.destroy()).unshift(early);
      const client = clients.of(socket);
      if (client) this.#track(this.#switchProtocols(server, client, request));
    };
    server.on('connect', takeOver).on('upgrade', takeOver);
    server.on('clientError', (error, socket) => this.#onUnreadable(server, error, socket));
    return server;
  }

  async #switchProtocols(server: Server, client: Client, request: IncomingMessage): Promise<void> {
    const socket = await this.#handler.switchProtocols(client, request);
    if (socket && !socket.destroyed) this.#resumeParsing(server, client, socket);
  }

  #onUnreadable(server: Server, error: Error, socket: Duplex): void {
    if (this.#reread.has(socket)) return;
    const client = this.#clients.of(socket);
    const escaped = client?.openRequests === 0 ? withTargetEscaped(error) : undefined;
    if (client && escaped && socket instanceof Socket) {
      this.#reread.add(socket.setTimeout(this.#limits.idleTimeout));
      this.#resumeParsing(server, client, startingWith(escaped, socket));
    } else if (socket.writable && this.#clients.isAwaitingAnswer(socket)) {
      refuseOnSocket(socket, unreadable(error, this.#limits));
    } else {
      socket.destroy();
    }
  }

  #resumeParsing(server: Server, client: Client, socket: Duplex): void {
    this.#clients.attach(client, socket);
    server.emit('connection', socket);
    socket.resume();
  }

  #track(answer: Promise<void>): void {
    this.#openAnswers++;
    void answer.then(this.#onAnswered);
  }

  readonly #onAnswered = (): void => {
    if (--this.#openAnswers === 0) this.#allAnswered.notify();
  };
}
