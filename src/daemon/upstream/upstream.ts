import { randomBytes } from 'node:crypto';
import type { Readable } from 'node:stream';
import { orNothing, systemCode } from '../../errors.js';
import { basicAuthorization } from '../../http/authentication.js';
import { parseRetryAfter } from '../../http/dates.js';
import { fieldValue, type Fields, type ResponseHead } from '../../http/fields.js';
import type { ProxyUrl } from '../../http/proxy-url.js';
import type { HttpUrl } from '../../http/url.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import type { Settings } from '../config/settings.js';
import { Agents, isForwardedBy, type Pool } from './agents.js';
import type { Progress, Route } from './connection.js';
import { networkFailure } from './failure.js';
import { Hosts, type Host } from './hosts.js';
import { StreamFailure } from './http2-connection.js';
import { http2Headers } from './http2-request.js';
import { ProxyChoice } from './proxy-choice.js';
import { proxyRefusal } from './proxy-failure.js';
import { Reply } from './reply.js';
import { mayRefuseS3Checksum, requestFields, S3_CHECKSUM_MODE } from './request-fields.js';
import type { Requester } from './requester.js';
import { Resolver } from './resolver.js';
import { Routes } from './routes.js';
import type { Trace } from './trace.js';
import {
  discard,
  sendOnWire,
  type WireOutcome,
  type WireRequest,
  type WireResponse,
} from './wire.js';

const DEFAULT_PAUSE_MS = 1000;
/** A challenge, and then one more if the server finds the first stale. */
const MAX_CHALLENGES = 2;
/** How often a request is sent again over HTTP/2. A refusal is cheap, and servers that limit their connections' use give many. */
const MAX_STREAM_FAILURES = { reset: 3, refused: 50, unfit: Infinity };
/** A server may close a kept-alive socket just as we use it, or have left stray bytes on it. */
const STALE_SOCKET = /^(ECONNRESET|EPIPE|HPE_INVALID_CONSTANT)$/;

export interface UpstreamRequest {
  url: HttpUrl;
  requester: Requester;
  signal: AbortSignal;
  method?: string;
  /** Added to the requester's own headers, replacing those of the same name. */
  fields?: Fields;
  body?: Readable;
  /** Shortens the wait for the headers. */
  timeoutMs?: number;
  /** Skips the host's connection limit and back-off, and is not queued again after a 429 or a 503. */
  unqueued?: boolean;
}

/** One try at a request, once its turn at the host has come. */
interface Exchange {
  request: UpstreamRequest;
  host: Host;
  mayMultiplex: boolean;
}

export interface UpstreamOptions {
  settings: () => Settings;
  userAgent: string;
  now: () => number;
  resolver?: Resolver;
}

/** The one way out to the network. */
export class Upstream {
  readonly hosts = new Hosts();
  readonly proxies: ProxyChoice;
  readonly routes: Routes;
  /** By the `traceId` of the requests that they follow. */
  readonly traces = new Map<string | undefined, Trace>();
  /** Our name in `Via`, by which a request that comes back to us is known. */
  readonly pseudonym = `semel-${randomBytes(4).toString('hex')}`;
  readonly #via = `1.1 ${this.pseudonym}`;
  readonly #agents = new Agents();

  constructor(private readonly options: UpstreamOptions) {
    const { settings, userAgent, resolver = new Resolver() } = options;
    this.proxies = new ProxyChoice(settings);
    this.routes = new Routes(resolver, { userAgent, via: this.#via });
  }

  /**
   * One hop: redirects and error statuses are replies like any other. A request that a host turns
   * away while it serves others of ours queues again, behind them. So does one whose HTTP/2 stream
   * ends without an answer, until the host is asked over HTTP/1.1 instead.
   */
  async send(request: UpstreamRequest): Promise<Reply> {
    const failures = { reset: 0, refused: 0, unfit: 0 };
    for (;;) {
      const reply = await this.#sendInTurn(request, !failures.unfit && this.#mayMultiplex(request));
      if (reply instanceof Reply) return reply;
      if (reply && ++failures[reply.kind] >= MAX_STREAM_FAILURES[reply.kind])
        this.hosts.of(request.url.origin).avoidHttp2();
    }
  }

  /** Parsing the trusted authorities takes a tenth of a second, which can pass while a command starts. */
  prepareTls(network: NetworkSettings): void {
    // The first https request reports any failure.
    setImmediate(() => orNothing(() => this.routes.tlsContexts.for(network)));
  }

  /** The most connections that a rule allows for one file at this URL. */
  connectionsTo(url: HttpUrl): number | undefined {
    return this.options.settings().keyOf(url, []).rule.connections;
  }

  close(): void {
    this.#agents.close();
  }

  async #sendInTurn(
    request: UpstreamRequest,
    mayMultiplex: boolean,
  ): Promise<Reply | StreamFailure | undefined> {
    const { url, requester, signal } = request;
    const host = this.hosts.of(url.origin);
    const queue = request.unqueued ? undefined : host;
    await queue?.waitForTurn(signal, mayMultiplex);
    let isAnswered = false;
    const onClose = (failure?: unknown): void => {
      queue?.endTurn();
      if (isAnswered)
        queue?.window.noteResponse(
          performance.now() - askedAt,
          host.roundTripMs,
          host.limitFor(mayMultiplex),
        );
      if (failure instanceof Error && !signal.aborted)
        this.#traceOf(request)?.failure(url, failure);
    };
    // A request with a short timeout has another mirror to try, and does not queue again.
    const mayRequeue = !request.body && request.timeoutMs === undefined;
    const askedAt = performance.now();
    try {
      const requestedAt = this.options.now();
      const credentialed = requester.sendsCredentialsTo(url);
      const response = await this.#negotiate({ request, host, mayMultiplex });
      const receivedAt = this.options.now();
      const pause = pauseAskedBy(response.head, receivedAt);
      if (pause === undefined)
        host.noteAnswer(performance.now() - askedAt, requester.network.batch);
      else if (queue?.backOff(pause) && mayRequeue) {
        discard(response);
        onClose();
        return undefined;
      }
      isAnswered = pause === undefined;
      return new Reply({
        url,
        requester,
        response,
        requestedAt,
        receivedAt,
        credentialed,
        onClose,
      });
    } catch (error) {
      if (error instanceof StreamFailure) {
        onClose(error);
        return error;
      }
      request.body?.destroy();
      host.noteNoAnswer(askedAt);
      const isCrowded = isTurnedAway(error) && queue?.backOff();
      onClose(error);
      if (isCrowded && mayRequeue) return undefined;
      throw error;
    }
  }

  /** Only a request that can be sent again, since a stream may be refused. */
  #mayMultiplex(request: UpstreamRequest): boolean {
    const { url, requester } = request;
    if (url.scheme !== 'https' || !isRepeatable(request)) return false;
    return requester.network.http2 !== false && this.options.settings().ruleOf(url).http2;
  }

  /** Asks again if the answer is about how it was asked: a Digest challenge, or S3's refusal of a header. */
  async #negotiate(exchange: Exchange): Promise<WireResponse> {
    const { request } = exchange;
    const { url, requester, method = 'GET', fields: own = [], body } = request;
    for (let challenges = 0, omitsS3Checksum = false; ;) {
      const given = requester.fieldsToSend(url, method);
      const all = requestFields(url, this.options.userAgent, given, own);
      const fields: Fields = omitsS3Checksum
        ? all.filter((field) => field !== S3_CHECKSUM_MODE)
        : all;
      const response = await this.#sendByFirstWorkingProxy(exchange, fields);
      const { head, forwarder } = response;
      this.#traceOf(request)?.response(url, head);
      if (head.status === 407 && forwarder) {
        discard(response);
        throw proxyRefusal(url, forwarder, head);
      }
      requester.noteResponse(url, head);
      const mayAnswer = head.status === 401 && !body && challenges < MAX_CHALLENGES;
      if (mayAnswer && requester.acceptChallenge(url, head, challenges > 0)) challenges++;
      else if (mayAnswer && challenges === 0 && (await renewsToken(request, response)))
        challenges++;
      else if (!body && mayRefuseS3Checksum(head, fields)) omitsS3Checksum = true;
      else return response;
      discard(response);
    }
  }

  /** Tries the proxies, or the direct connection, in order. */
  async #sendByFirstWorkingProxy(exchange: Exchange, fields: Fields): Promise<WireResponse> {
    const { request } = exchange;
    const { url, requester, signal } = request;
    let ways = this.proxies.waysTo(url, fields, requester.network);
    const repeatable = isRepeatable(request);
    for (;;) {
      const [proxy] = ways;
      // A pooled connection is at this stage already. Dialling a new one sets it back.
      const progress: Progress = {
        stage: proxy && isForwardedBy({ url, proxy }) ? 'asking' : 'tunnelled',
      };
      const outcome = await this.#sendBy(proxy, exchange, fields, progress);
      if (!outcome.error) return outcome;
      signal.throwIfAborted();
      if (outcome.error.cause instanceof StreamFailure) throw outcome.error.cause;
      if (repeatable && outcome.reusedSocket && STALE_SOCKET.test(systemCode(outcome.error) ?? ''))
        continue;
      const suspect = progress.stage === 'tunnelled' ? undefined : proxy;
      const failure = networkFailure(url, outcome.error, suspect);
      ways = this.proxies.waysAfter(ways, failure, progress);
      if (ways.length === 0 || !(repeatable || progress.stage === 'connecting')) throw failure;
    }
  }

  async #sendBy(
    proxy: ProxyUrl | undefined,
    exchange: Exchange,
    own: Fields,
    progress: Progress,
  ): Promise<WireOutcome> {
    const { request } = exchange;
    const { url, requester, signal, method = 'GET', body } = request;
    const { network, onInterim } = requester;
    const remoteOnly = !requester.mayReachLocal(url);
    const route = await this.routes.to({ url, fields: own, network, remoteOnly }, proxy);
    signal.throwIfAborted();
    const tls =
      url.scheme === 'https'
        ? this.routes.tlsContexts.for(network, requester.certificateFor(url))
        : undefined;
    const forwarder = isForwardedBy(route) ? proxy : undefined;
    const fields = [...own];
    if (forwarder?.userinfo)
      fields.push(basicAuthorization('Proxy-Authorization', forwarder.userinfo));
    if (forwarder || requester.isForwarded) fields.push(['Via', this.#via]);
    const pool = this.#agents.for(route, tls);
    const offerHttp2 = http2Offer(exchange, fields, pool, route, progress);
    this.#traceOf(request)?.request(method, url, fields, proxy);
    return sendOnWire({
      url,
      method,
      fields,
      body,
      forwarder,
      agent: pool.agent,
      dial: (proxy ?? tls) && ((giveUp) => pool.dial(route, giveUp, progress)),
      offerHttp2,
      isDirect: !proxy,
      isPatient: request.timeoutMs === undefined,
      timeoutMs: Math.min(request.timeoutMs ?? Infinity, requester.idleTimeoutMs),
      signal,
      onInterim,
    });
  }

  #traceOf({ requester }: UpstreamRequest): Trace | undefined {
    return this.traces.get(requester.network.traceId);
  }
}

/** How to try the request over HTTP/2. Undefined if it has to go over HTTP/1.1. */
function http2Offer(
  { request, host, mayMultiplex }: Exchange,
  fields: Fields,
  pool: Pool,
  route: Route,
  progress: Progress,
): WireRequest['offerHttp2'] {
  if (!mayMultiplex) return undefined;
  const { url, method = 'GET', unqueued } = request;
  const { origin, target } = url;
  // HTTP/2 lets more requests run at once than HTTP/1.1. If that many are running, this one queues again.
  const fallBack = (): undefined => {
    if (host.isMultiplexed && !unqueued) throw new StreamFailure('unfit');
  };
  const http2 = host.mayUseHttp2 ? pool.http2To(origin) : undefined;
  const headers = http2?.wasDeclined === false && http2Headers(method, target, fields);
  if (!headers) {
    fallBack();
    return undefined;
  }
  return (signal) => {
    const dial = () => pool.dialTls(route, signal(), progress, ['h2', 'http/1.1']);
    return http2
      .request({ origin, host, headers, signal, dial })
      .then((chosen) => chosen ?? fallBack());
  };
}

async function renewsToken(
  { url, requester }: UpstreamRequest,
  response: WireResponse,
): Promise<boolean> {
  // The refusal lies unread meanwhile, and its connection may break.
  response.stream.on('error', () => undefined);
  try {
    return (await requester.tokens?.renew(url, response.head)) ?? false;
  } catch (error) {
    discard(response);
    throw error;
  }
}

function isRepeatable({ method = 'GET', body }: UpstreamRequest): boolean {
  return !body && ['GET', 'HEAD'].includes(method);
}

/** Undefined unless the server says that it is too busy. */
function pauseAskedBy({ status, fields }: ResponseHead, now: number): number | undefined {
  if (status !== 429 && status !== 503) return undefined;
  const pause = parseRetryAfter(fieldValue(fields, 'retry-after') ?? '', now);
  return pause ?? (status === 429 ? DEFAULT_PAUSE_MS : 0);
}

function isTurnedAway(error: unknown): boolean {
  return (
    error instanceof Error &&
    /^(ECONNREFUSED|ECONNRESET|EPIPE)$/.test(systemCode(error.cause) ?? '')
  );
}
