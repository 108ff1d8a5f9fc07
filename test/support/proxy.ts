import { once } from 'node:events';
import http, {
  type IncomingHttpHeaders,
  type IncomingMessage,
  type OutgoingHttpHeaders,
} from 'node:http';
import net from 'node:net';
import type { ProxyOptions } from '../../src/daemon/proxy/server.js';
import type { DaemonFlags } from '../../src/protocol/daemon.js';
import { onCleanup } from './cleanup.js';
import { startDaemon, type TestDaemon } from './daemon.js';

/** A test proxy takes a client with this loopback address to be on another machine. */
export const OTHER_MACHINE = '127.0.0.77';

export interface Asking {
  method?: string;
  headers?: OutgoingHttpHeaders;
  body?: Buffer | string;
  /** The client's own address. */
  from?: string;
}

export interface Got {
  status: number;
  headers: IncomingHttpHeaders;
  bytes: Buffer;
  /** False if the response broke off. */
  complete: boolean;
  /** The status word in our `Cache-Status`, such as `hit`. */
  word: string | undefined;
}

/** An in-process daemon with its proxy on a free port. It stops after the test. */
export async function startProxy(
  config = '',
  flags: DaemonFlags = {},
  options: ProxyOptions = {},
): Promise<TestProxy> {
  const isOwnAddress = (address: string): boolean => address !== OTHER_MACHINE;
  return new TestProxy(
    await startDaemon(config, { listen: '127.0.0.1:0', ...flags }, { isOwnAddress, ...options }),
  );
}

export function mountConfig(path: string, mirrors: string[]): string {
  return `[[mount]]\npath = "${path}"\nmirrors = ${JSON.stringify(mirrors)}\n`;
}

/** A target is a whole URL for the forward proxy, or a path for a mount. */
export class TestProxy {
  constructor(readonly daemon: TestDaemon) {}

  get url(): string {
    return `http://${this.daemon.services.proxyAddress}`;
  }

  get port(): number {
    return Number(new URL(this.url).port);
  }

  /** Resolves at the response's headers. */
  open(target: string, { method, headers, body, from }: Asking = {}): Promise<Download> {
    const options = { path: target, method, headers, localAddress: from, agent: false };
    return new Promise((resolve, reject) => {
      http
        .request(this.url, options, (response) => resolve(new Download(response)))
        .on('error', reject)
        .end(body);
    });
  }

  async get(target: string, asking: Asking = {}): Promise<Got> {
    return (await this.open(target, asking)).finished;
  }

  range(target: string, ranges: string, headers: OutgoingHttpHeaders = {}): Promise<Got> {
    return this.get(target, { headers: { Range: `bytes=${ranges}`, ...headers } });
  }

  /** Follows redirects, through the proxy. */
  async follow(target: string, asking: Asking = {}): Promise<Got> {
    const got = await this.get(target, asking);
    return got.headers.location ? this.follow(got.headers.location, asking) : got;
  }

  async connect(from?: string): Promise<net.Socket> {
    const socket = net.connect({ host: '127.0.0.1', port: this.port, localAddress: from });
    onCleanup(() => socket.destroy());
    await once(socket, 'connect');
    return socket.on('error', () => undefined);
  }

  /** Sends text as it is, and returns all that comes back until the proxy hangs up. */
  async raw(text: string, from?: string): Promise<string> {
    const socket = await this.connect(from);
    const chunks: Buffer[] = [];
    socket.on('data', (chunk: Buffer) => chunks.push(chunk)).write(text, 'latin1');
    await new Promise((resolve) => socket.once('close', resolve));
    return Buffer.concat(chunks).toString('latin1');
  }
}

/** A response that is being read. */
export class Download {
  readonly finished: Promise<Got>;
  private readonly chunks: Buffer[] = [];
  private length = 0;

  constructor(readonly response: IncomingMessage) {
    const { statusCode: status = 0, headers } = response;
    const word = /.*semel;.*?detail="([\w-]+):/.exec(String(headers['cache-status']))?.[1];
    response.on('error', () => undefined);
    response.on('data', (chunk: Buffer) => {
      this.chunks.push(chunk);
      this.length += chunk.length;
    });
    this.finished = new Promise((resolve) => {
      response.once('close', () =>
        resolve({
          status,
          headers,
          word,
          bytes: Buffer.concat(this.chunks),
          complete: response.complete,
        }),
      );
    });
  }

  async received(bytes: number): Promise<void> {
    while (this.length < bytes) await once(this.response, 'data');
  }

  leave(): void {
    this.response.destroy();
  }
}
