import { PassThrough } from 'node:stream';
import { fieldLines, fieldValue, type Fields, type ResponseHead } from '../../http/fields.js';
import { tryResolveUrl, type HttpUrl } from '../../http/url.js';
import { countMiss, MISS_REASONS } from '../cache/accounting.js';
import type { Cache } from '../cache/cache.js';
import { purge } from '../inventory/purge.js';
import { chunksOf } from '../transfer/pass-through.js';
import { hasBody } from './bypass.js';
import type { Destination } from './destination.js';
import type { Exchange } from './exchange.js';
import { requesterFor } from './forwarding.js';
import { mayBeRemote } from './front-end.js';
import { Refusal } from './refusal.js';
import type { ProxyParts } from './retrieval.js';
import { assertOnline } from './tunnel.js';

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE'];

/** Sends the request on as it is. Under a mount it goes to the first mirror alone. */
export async function passOn(
  { cache, indexes }: ProxyParts,
  exchange: Exchange,
  destination: Destination,
  reason: string,
): Promise<void> {
  const { url, mount } = destination;
  const { request, client, fields, statistics } = exchange;
  const { method = '' } = request;
  const { signal } = client;
  const forwards = forwardsLeft(method, fields);
  // The origin would echo a mount's login to the client.
  if (forwards === 0 || (method === 'TRACE' && mount && url.userinfo)) {
    answerAsLastHop(exchange);
    return;
  }
  assertOnline(exchange, method, url);
  const countdown: Fields = forwards ? [['Max-Forwards', String(forwards - 1)]] : [];
  const isRetrieval = method === 'GET' || method === 'HEAD';
  const requester = requesterFor(exchange, { fields, destination }, cache.settings());
  const reply = await cache.upstream.send({
    url,
    method,
    fields: [...framingOf(fields, isRetrieval), ...countdown],
    // A failure upstream destroys the body, and must leave the client's connection for the 502.
    body: hasBody(fields) ? request.pipe(new PassThrough()) : undefined,
    requester,
    signal,
    unqueued: true,
  });
  try {
    for (const changed of urlsInvalidatedBy(method, url, reply.head)) cache.invalidate(changed);
    const share = cache.pacing.shareOf(exchange.role.network, exchange.client.address);
    const parameters = isRetrieval ? 'fwd=bypass' : 'fwd=method';
    const body = chunksOf(reply, share, { signal, statistics });
    await indexes.passing({ exchange, destination, requester }, reply.head, body, (chunks) =>
      exchange.relay(reply.head, chunks, { status: 'passed', reason, parameters }),
    );
  } finally {
    reply.close();
    statistics.missReason = isRetrieval ? reason : MISS_REASONS.method;
    countMiss(cache.store, { sources: [url], statistics }, statistics.networkBytes, 0);
  }
}

/** RFC 9111 §4.4. A response speaks for its own origin only. */
function urlsInvalidatedBy(method: string, url: HttpUrl, response: ResponseHead): HttpUrl[] {
  if (SAFE_METHODS.includes(method) || response.status >= 400) return [];
  const named = ['location', 'content-location']
    .flatMap((name) => fieldLines(response.fields, name).slice(0, 1))
    .flatMap((reference) => tryResolveUrl(reference, url) ?? []);
  return [url, ...named].filter(({ origin }) => origin === url.origin);
}

/** RFC 9110 §8.6: only a method that expects no body goes without a length. */
function framingOf(fields: Fields, isRetrieval: boolean): Fields {
  if (fieldValue(fields, 'transfer-encoding') !== undefined)
    return [['Transfer-Encoding', 'chunked']];
  const length = fieldValue(fields, 'content-length');
  return isRetrieval && length === undefined ? [] : [['Content-Length', length ?? '0']];
}

/** RFC 9110 §7.6.2 */
function forwardsLeft(method: string, fields: Fields): number | undefined {
  const value = fieldValue(fields, 'max-forwards') ?? '';
  if ((method !== 'OPTIONS' && method !== 'TRACE') || !/^\d+$/.test(value)) return undefined;
  return Math.min(Number(value), 2 ** 31);
}

/** A TRACE is not echoed, since it would show the client's logins to whatever script sent it. */
function answerAsLastHop(exchange: Exchange): void {
  const status = exchange.request.method === 'OPTIONS' ? 200 : 405;
  const fields: Fields = [
    ['Allow', 'GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS, CONNECT'],
    ['Content-Length', '0'],
  ];
  exchange.sendHead(
    { status, fields },
    { status: 'passed', reason: 'semel is the last hop of this request' },
  );
  exchange.end();
}

/** As `semel cache purge URL`: the bytes go too, unless another URL has them. */
export async function purgeUrl(
  cache: Cache,
  exchange: Exchange,
  { url }: Destination,
): Promise<void> {
  if (mayBeRemote(exchange)) {
    const hint = 'Run `semel cache purge URL` there.';
    throw new Refusal(403, "only a client on the proxy's machine may purge", hint);
  }
  const { unmatched } = await purge(cache, [url], exchange.client.signal);
  const wasCached = unmatched.length === 0;
  exchange.sendHead(
    { status: wasCached ? 200 : 404, fields: [['Content-Length', '0']] },
    { status: 'purged', reason: wasCached ? 'the URL is forgotten' : 'the URL was not cached' },
  );
  exchange.end();
}
