import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import { asSemelError, type SemelError } from '../../errors.js';
import { fieldLines, fieldsFromRaw, fieldValue, type Fields } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { Cache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import { reasonToBypass } from './bypass.js';
import type { Client } from './clients.js';
import { answerConnect, connectTarget } from './connect.js';
import { destinationOf } from './destination.js';
import { Exchange, type ProxyRequest } from './exchange.js';
import { IndexClaims } from './index-claims.js';
import type { Limits } from './limits.js';
import { withoutToken } from './mounts/links.js';
import { PullTokens } from './mounts/pull-tokens.js';
import { passOn, purgeUrl } from './other-methods.js';
import { CLIENT_LEFT } from './outcome.js';
import { sendOwnPage } from './own-pages.js';
import { Refusal, refuseOnSocket } from './refusal.js';
import { retrieve, type ProxyParts } from './retrieval.js';
import type { ProxyRole } from './role.js';
import type { Switched } from './tunnel.js';
import { acceptsUpgrade, answerUpgrade, declineUpgrade } from './upgrade.js';

/** Answers the requests of a listener's clients, and records what became of each. */
export class Handler {
  readonly #parts: ProxyParts;
  readonly #role: ProxyRole;
  readonly #limits: Limits;
  readonly #log: Logger;

  constructor(cache: Cache, role: ProxyRole, limits: Limits, log: Logger) {
    this.#parts = {
      cache,
      indexes: new IndexClaims(cache, log),
      tokens: new PullTokens(cache.upstream),
    };
    this.#role = role;
    this.#limits = limits;
    this.#log = log;
  }

  async answer(client: Client, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { cache } = this.#parts;
    const role = this.#role;
    const { method = '' } = request;
    const startedAt = performance.now();
    const exchange = new Exchange(request, response, client, role, cache.upstream.pseudonym);
    let url: HttpUrl | undefined;
    let error: SemelError | undefined;
    client.openRequests++;
    client.latest = response;
    try {
      this.#admit(client, exchange.fields);
      const settings = cache.settings();
      const destination = destinationOf(exchange, settings);
      if (typeof destination === 'string') {
        // Health checks and metrics are kept out of the access log and the counters.
        if (role.pages) sendOwnPage(exchange, destination, settings, role.pages);
        client.openRequests--;
        return;
      }
      url = destination.url;
      const bypass = reasonToBypass(method, url, exchange.fields);
      if (bypass === undefined) await retrieve(this.#parts, exchange, destination);
      else if (method === 'PURGE' && role.takesPurge && !client.connected)
        await purgeUrl(cache, exchange, destination);
      else await passOn(this.#parts, exchange, destination, bypass);
    } catch (thrown) {
      error = this.#errorToReport(client, thrown);
      if (error) exchange.fail(error);
    }
    client.openRequests--;
    const { outcome, statistics } = exchange;
    role.record({
      client: client.address,
      method,
      target: targetOf(client, request),
      url,
      code: exchange.status,
      outcome: statistics.reuseReason ? { ...outcome, reason: statistics.reuseReason } : outcome,
      error,
      bytes: statistics.deliveredBytes,
      networkBytes: statistics.networkBytes,
      sharedBytes: statistics.sharedBytes,
      warnings: statistics.warnings,
      startedAt,
    });
  }

  /** For a CONNECT or an Upgrade. Returns the socket on which the client goes on with HTTP, if it does. */
  async switchProtocols(client: Client, request: IncomingMessage): Promise<Socket | undefined> {
    const { socket, method = '' } = request;
    const fields = fieldsFromRaw(request.rawHeaders);
    if (!acceptsUpgrade(request)) return declineUpgrade(request, fields);
    const [cache, role, limits] = [this.#parts.cache, this.#role, this.#limits];
    const asked = { request, fields, client, role, limits };
    const target = targetOf(client, request);
    const startedAt = performance.now();
    let url: HttpUrl | undefined;
    let switched: Switched;
    try {
      this.#admit(client, fields);
      url = method === 'CONNECT' ? connectTarget(asked) : upgradeTarget(asked, cache.settings());
      switched = await (method === 'CONNECT' ? answerConnect : answerUpgrade)(cache, asked, url);
    } catch (thrown) {
      const error = this.#errorToReport(client, thrown);
      const code = error && refuseOnSocket(socket, error);
      const outcome = error ? { ...CLIENT_LEFT, reason: error.message } : CLIENT_LEFT;
      switched = { code, outcome, error, bytes: 0 };
    }
    const { inner, ...result } = switched;
    const networkBytes = result.bytes;
    role.record({
      client: client.address,
      method,
      target,
      url,
      ...result,
      networkBytes,
      startedAt,
    });
    return inner;
  }

  #admit(client: Client, fields: Fields): void {
    const limits = this.#limits;
    this.#role.admit(client, fields);
    if (fields.length > limits.headerLines)
      throw new Refusal(431, `the request has over ${limits.headerLines} headers`, 'Send fewer.');
    if (client.openRequests > limits.pipelinedRequests) {
      const problem = `over ${limits.pipelinedRequests} requests are open on this connection`;
      throw new Refusal(429, problem, 'Wait for the answers before asking for more.');
    }
    // RFC 9112 §3.2
    if (fieldLines(fields, 'host').length > 1)
      throw new Refusal(400, 'the request has more than one Host', 'Send one.');
    if (fieldValue(fields, 'via')?.includes(this.#parts.cache.upstream.pseudonym)) {
      const hint = 'Check that no parent or mirror leads back to this proxy.';
      throw new Refusal(508, 'the request has been through this proxy already: a loop', hint);
    }
  }

  /** Undefined if it was the client's leaving that ended the request. */
  #errorToReport(client: Client, thrown: unknown): SemelError | undefined {
    if (client.signal.aborted && !(thrown instanceof Refusal)) return undefined;
    const error = asSemelError(thrown);
    if (error.code === 'internal') this.#log.error({ err: thrown }, 'proxy request failed');
    return error;
  }
}

function upgradeTarget(asked: ProxyRequest, settings: Settings): HttpUrl {
  const destination = destinationOf(asked, settings);
  if (typeof destination === 'string')
    throw new Refusal(400, "the proxy's own pages speak no other protocol", 'Send a plain GET.');
  if (destination.isLink || destination.mount?.format === 'oci')
    throw new Refusal(405, 'this path can only be read', 'Send a plain GET.');
  return destination.url;
}

function targetOf({ connected }: Client, { url = '' }: IncomingMessage): string {
  return connected && url.startsWith('/') ? connected.origin.origin + url : withoutToken(url);
}
