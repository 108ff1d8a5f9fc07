import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import {
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  type ServerResponse,
} from 'node:http';
import type { AddressInfo } from 'node:net';
import { asSemelError, exitCodeOf, messageOf, SemelError, systemCode } from '../../errors.js';
import { isSecret } from '../../http/credentials.js';
import { formatAddress, isLoopbackHost, type Address } from '../../http/listen-address.js';
import { PACKAGE_ROOT } from '../../protocol/build.js';
import type { DaemonRoutes } from './daemon-routes.js';

const HOST_FIELD = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/i;

const HEADERS = {
  // The browser itself then refuses anything from outside, and any text that would become markup.
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-store',
};

interface Content {
  type: string;
  body: string;
}

/** Serves the page, and stands between it and the daemon's socket. */
export class DashboardServer {
  readonly #server = createServer((request, response) => void this.#answer(request, response));
  readonly #token = newSecret();
  readonly #page = readPage(this.#token);
  readonly #routes: DaemonRoutes;
  #ticket = newSecret();
  #origin = '';

  constructor(routes: DaemonRoutes) {
    this.#routes = routes;
  }

  get url(): string {
    return `${this.#origin}/?token=${this.#token}`;
  }

  /** Leads to `url` once. It is for a browser's command line, which every user of the machine can read. */
  get singleUseUrl(): string {
    return `${this.#origin}/?ticket=${this.#ticket}`;
  }

  async listen(at: Address): Promise<void> {
    if (!isLoopbackHost(at.host)) {
      throw new SemelError('usage', `the dashboard listens on loopback only, not on ${at.host}`, {
        hint: 'From another machine, forward its port: ssh -L 3144:127.0.0.1:3144 HOST semel dashboard --listen 3144',
      });
    }
    await once(this.#server.listen(at), 'listening').catch((cause: unknown) => {
      const why = systemCode(cause) === 'EADDRINUSE' ? 'the address is in use' : messageOf(cause);
      const hint = 'Choose another port, or leave out --listen to get a free one.';
      throw new SemelError('usage', `cannot listen on ${formatAddress(at)}: ${why}`, {
        hint,
        cause,
      });
    });
    const { port } = this.#server.address() as AddressInfo;
    this.#origin = `http://${formatAddress({ ...at, port })}`;
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [path = '', search] = request.url?.split('?', 2) ?? [];
    const query = new URLSearchParams(search);
    const foreign = whyForeign(request.headers);
    if (foreign) {
      refuse(response, 403, foreign);
      return;
    }
    if (isSecret(query.get('ticket'), this.#ticket)) {
      this.#ticket = newSecret();
      return void response.writeHead(303, { ...HEADERS, Location: `/?token=${this.#token}` }).end();
    }
    if (!isSecret(query.get('token'), this.#token)) {
      refuse(response, 403, 'the token is missing, or is of an earlier dashboard');
      return;
    }

    const hangUp = new AbortController();
    response.once('close', () => hangUp.abort());
    try {
      const content = await this.#contentOf(path, request, hangUp.signal);
      if (content) send(response, 200, content);
      else refuse(response, 404, 'there is no such page');
    } catch (thrown) {
      const error = asSemelError(thrown);
      send(response, exitCodeOf(error.code) <= 2 ? 400 : 503, asJson({ error }));
    }
  }

  async #contentOf(
    path: string,
    request: IncomingMessage,
    signal: AbortSignal,
  ): Promise<Content | undefined> {
    if (request.method !== 'POST') return this.#page.get(path);
    const answer = await this.#routes.answer(path, request, signal);
    return answer && asJson(answer);
  }
}

function send(response: ServerResponse, status: number, { type, body }: Content): void {
  response.writeHead(status, { ...HEADERS, 'Content-Type': `${type}; charset=utf-8` }).end(body);
}

function refuse(response: ServerResponse, status: number, why: string): void {
  const body = `semel: ${why}. Open the whole URL that \`semel dashboard\` printed.\n`;
  send(response, status, { type: 'text/plain', body });
}

function asJson(document: object): Content {
  return { type: 'application/json', body: JSON.stringify(document) };
}

function newSecret(): string {
  return randomBytes(24).toString('base64url');
}

/**
 * Why a request is refused as another site's, if it is. A site that points its own name at 127.0.0.1
 * still has that name in Host. Any port will do, so that `ssh -L` may choose one.
 */
function whyForeign({ host = '', origin }: IncomingHttpHeaders): string | undefined {
  const [, ipv6, name = ''] = HOST_FIELD.exec(host) ?? [];
  if (!isLoopbackHost(ipv6 ?? name)) return 'the Host is not a loopback address';
  if (origin !== undefined && origin !== `http://${host}`) return 'the Origin is another site';
  return undefined;
}

/** The built files of src/dashboard/, by their paths. Read at once, so that an upgrade cannot mix two versions. */
function readPage(token: string): Map<string, Content> {
  const read = (name: string): string =>
    readFileSync(`${PACKAGE_ROOT}dist/dashboard/${name}`, 'utf8');
  return new Map([
    ['/', { type: 'text/html', body: read('index.html').replaceAll('{token}', token) }],
    ['/main.js', { type: 'text/javascript', body: read('main.js') }],
    ['/style.css', { type: 'text/css', body: read('style.css') }],
    ['/icon.svg', { type: 'image/svg+xml', body: read('icon.svg') }],
  ]);
}
