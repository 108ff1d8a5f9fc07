import { ecosystemNamed } from '../../formats/ecosystems/ecosystems.js';
import { acceptedCodings } from '../../http/codings.js';
import { fieldValue, hasNameIn, withoutFields } from '../../http/fields.js';
import { asksForValidation } from '../../http/freshness.js';
import { parseRangeHeader } from '../../http/ranges.js';
import { isPayload, isRedirect } from '../../http/statuses.js';
import { ifRangeMatches } from '../../http/validators.js';
import type { Cache } from '../cache/cache.js';
import { RangeNotSatisfiable } from '../cache/wanted.js';
import type { Consumer, Relayed, Serve, Stored } from '../messages/answer.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import { deliver, type Retrieval } from './delivery.js';
import type { Destination } from './destination.js';
import type { Exchange } from './exchange.js';
import { requesterFor } from './forwarding.js';
import type { RoutedRequest, IndexClaims } from './index-claims.js';
import { withStaleIfError } from './mounts/outage.js';
import type { PullTokens } from './mounts/pull-tokens.js';
import { asRegistryMirror } from './mounts/registry.js';
import { deliverRewritten } from './mounts/rewriting.js';
import { passRedirect, readRedirect, withRedirectFields, type ReadRedirect } from './redirect.js';

const CONDITIONS = [
  'if-match',
  'if-none-match',
  'if-modified-since',
  'if-unmodified-since',
  'if-range',
];
/** The cache sets these itself, from what it holds. No body goes with a GET. */
const NOT_FORWARDED = [...CONDITIONS, 'range', 'accept-encoding', 'content-length'];

/** What the requests of one port share. */
export interface ProxyParts {
  cache: Cache;
  indexes: IndexClaims;
  tokens: PullTokens;
}

/** A GET or a HEAD. */
export async function retrieve(
  parts: ProxyParts,
  exchange: Exchange,
  destination: Destination,
): Promise<void> {
  const { cache, indexes } = parts;
  const request = cacheRequestFor(parts, exchange, destination);
  const retrieval = { cache, exchange, request, ranges: request.ranges };
  const serve = serveFor(parts, { exchange, destination, requester: request.requester });
  const hasLinks = mayHaveLinks(destination);
  const consumerFor =
    (asked: Retrieval): Consumer<'sent' | 'ask-for-all' | ReadRedirect> =>
    async (answer) => {
      if (answer.kind !== 'stored' && answer.kind !== 'relayed')
        throw new Error(`a proxy client cannot be given a ${answer.kind} answer`);
      exchange.key = answer.key;
      if (isRedirect(answer.head)) return readRedirect(answer, exchange, cache.now());
      if (isOfOtherVersion(answer, asked.request)) return 'ask-for-all';
      const full = withRedirectFields(answer);
      if (hasLinks) await deliverRewritten(asked, destination, full, indexes.logProblem);
      else await deliver(asked, full);
      return 'sent';
    };
  // An index is rewritten whole, and the client's validators are not the origin's.
  const first = hasLinks
    ? { ...withPolicy(request, { headOnly: false }), ranges: undefined, conditions: [] }
    : request;
  let next = await serve(first, consumerFor(retrieval)).catch((error: unknown) => {
    // The range may be past the end of another version than the client has.
    const mayBeOtherVersion = error instanceof RangeNotSatisfiable && request.conditions?.length;
    if (mayBeOtherVersion) return 'ask-for-all' as const;
    throw error;
  });
  if (next === 'ask-for-all') {
    const whole = { ...first, ranges: undefined };
    next = await serve(whole, consumerFor({ ...retrieval, request: whole }));
  }
  if (typeof next === 'object') await passRedirect(retrieval, destination, next);
}

/** Wraps the cache in the layers that a request passes, in this order: indexes, a run's lock files, the mount. */
function serveFor({ cache, indexes }: ProxyParts, asked: RoutedRequest): Serve {
  const format = asked.destination.mount?.format;
  if (format === 'oci') return asRegistryMirror(cache);
  const mounted = format ? withStaleIfError(cache) : cache.serve;
  return indexes.around(asked.exchange.role.locks?.around(mounted) ?? mounted, asked);
}

function mayHaveLinks({ url, mount, isLink }: Destination): boolean {
  return !isLink && (ecosystemNamed(mount?.format)?.links?.areIn(url) ?? false);
}

function isOfOtherVersion(
  answer: Stored | Relayed,
  { ranges, conditions = [] }: CacheRequest,
): boolean {
  if (!ranges || answer.kind !== 'stored' || answer.body.blob) return false;
  return isPayload(answer.head) && !ifRangeMatches(conditions, answer.head.fields);
}

function cacheRequestFor(
  { cache, tokens }: ProxyParts,
  exchange: Exchange,
  destination: Destination,
): CacheRequest {
  const { url, sources, style, mount } = destination;
  const { fields, client, statistics, isHead } = exchange;
  const settings = cache.settings();
  const { rule, key } = settings.keyOf(url, fields);
  const follows = rule.redirects ? rule.redirects === 'follow' : style === 'mount';
  // RFC 9110 §14.2: only a GET has ranges.
  const range = isHead ? undefined : fieldValue(fields, 'range');
  const asked = {
    fields: withoutFields(fields, NOT_FORWARDED),
    destination,
    // A client that brings a login gets its tokens by itself.
    tokens:
      mount?.format === 'oci' && !fieldValue(fields, 'authorization')
        ? tokens.for(mount, exchange)
        : undefined,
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
      sendsSharedLogin: mount?.share,
    },
    statistics,
    signal: client.signal,
    hasSent: () => exchange.status !== undefined,
  };
}
