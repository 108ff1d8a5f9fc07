import { acceptedCodings } from '../../http/codings.js';
import { fieldValue, hasNameIn, withoutFields } from '../../http/fields.js';
import { asksForValidation } from '../../http/freshness.js';
import { parseRangeHeader } from '../../http/ranges.js';
import { isPayload, isRedirect } from '../../http/statuses.js';
import { ifRangeMatches } from '../../http/validators.js';
import type { Cache } from '../cache/cache.js';
import { RangeNotSatisfiable } from '../cache/wanted.js';
import type { Consumer, Relayed, Stored } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import { deliver, type Retrieval } from './delivery.js';
import type { Destination } from './destination.js';
import type { Exchange } from './exchange.js';
import { requesterFor } from './forwarding.js';
import { withRedirectFields } from './redirect-fields.js';
import { passRedirect, readRedirect, type ReadRedirect } from './redirect.js';

const CONDITIONS = [
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
  'if-range',
];
/** The flow words these itself, from what is held. No body goes with a GET. */
const NOT_FORWARDED = [...CONDITIONS, 'range', 'accept-encoding', 'content-length'];

/** A GET or a HEAD. */
export async function retrieve(
  cache: Cache,
  exchange: Exchange,
  destination: Destination,
): Promise<void> {
  const request = cacheRequestFor(cache, exchange, destination);
  const retrieval = { cache, exchange, request, ranges: request.ranges };
  let next = await attempt(retrieval).catch((error: unknown) => {
    // The range may be past the end of another version than the client has.
    const isInDoubt = error instanceof RangeNotSatisfiable && request.conditions?.length;
    if (isInDoubt) return 'ask-for-all' as const;
    throw error;
  });
  if (next === 'ask-for-all')
    next = await attempt({ ...retrieval, request: { ...request, ranges: undefined } });
  if (typeof next === 'object') await passRedirect(retrieval, destination, next);
}

function attempt(retrieval: Retrieval): Promise<'sent' | 'ask-for-all' | ReadRedirect> {
  const { cache, exchange, request } = retrieval;
  const consume: Consumer<'sent' | 'ask-for-all' | ReadRedirect> = async (answer) => {
    if (answer.kind !== 'stored' && answer.kind !== 'relayed')
      throw new Error(`a proxy client cannot be given a ${answer.kind} answer`);
    exchange.key = answer.key;
    if (isRedirect(answer.head)) return readRedirect(answer, exchange, cache.now());
    if (isOfOtherVersion(answer, request)) return 'ask-for-all';
    await deliver(retrieval, withRedirectFields(answer));
    return 'sent';
  };
  const { pythonIndexes, locks } = exchange.role;
  const serve = locks?.around(cache.serve) ?? cache.serve;
  return pythonIndexes?.serve(request, consume, serve) ?? serve(request, consume);
}

function isOfOtherVersion(
  answer: Stored | Relayed,
  { ranges, conditions = [] }: CacheRequest,
): boolean {
  if (!ranges || answer.kind !== 'stored' || answer.body.blob) return false;
  return isPayload(answer.head) && !ifRangeMatches(conditions, answer.head.fields);
}

function cacheRequestFor(cache: Cache, exchange: Exchange, destination: Destination): CacheRequest {
  const { url, sources, style } = destination;
  const { fields, client, statistics, isHead } = exchange;
  const settings = cache.settings();
  const { rule, key } = settings.keyOf(url, fields);
  const follows = rule.redirects ? rule.redirects === 'follow' : style === 'mount';
  // RFC 9110 §14.2: only a GET has ranges.
  const range = isHead ? undefined : fieldValue(fields, 'range');
  const asked = {
    fields: withoutFields(fields, NOT_FORWARDED),
    given: sources,
    mount: destination.mount,
  };
  exchange.key = key;
  return {
    url,
    sources,
    requester: requesterFor(exchange, asked, settings),
    ranges: range === undefined ? undefined : parseRangeHeader(range),
    conditions: fields.filter((field) => hasNameIn(field, CONDITIONS)),
    codings: acceptedCodings(fields),
    client: client.address,
    streams: true,
    policy: {
      ...exchange.role.policy,
      redirects: follows ? 'follow' : 'return',
      mirrorLists: follows ? 'links' : 'ignore',
      headOnly: isHead,
      refresh: !exchange.role.policy.preferOffline && asksForValidation(fields),
      sendsSharedLogin: destination.mount?.share,
    },
    statistics,
    signal: client.signal,
    hasSent: () => exchange.status !== undefined,
  };
}
