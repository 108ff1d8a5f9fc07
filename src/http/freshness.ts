import { parseCacheControl, parseSeconds, type Directives } from './cache-control.js';
import { parseHttpDate } from './dates.js';
import { fieldValue, type Fields, type ResponseHead } from './fields.js';
import { memoizeByObject } from './memo.js';

const MAX_CLOCK_SKEW_MS = 2000;
const FUTURE_IMS_INTERVAL_MS = 1000;

/** Times are milliseconds since 1970. */
export interface StoredResponse extends ResponseHead {
  requestedAt: number;
  receivedAt: number;
  /** It came from this machine or its link. */
  isLocal?: boolean;
}

export interface ReuseQuestion {
  stored: StoredResponse;
  request: Fields;
  now: number;
  /** A shared cache, as opposed to a private one (RFC 9111 §1). */
  isShared: boolean;
  /** The lifetime when the origin gives none. */
  ttl?: number;
  considerIms?: boolean;
  /** Whether to take up a response's `stale-while-revalidate`. */
  servesStale?: boolean;
}

export interface Reuse {
  /** `stale` is a stale response that the request has asked for. */
  use: 'fresh' | 'stale' | 'stale-while-revalidate' | 'revalidate';
  reason: string;
}

/** A stored response is judged at every hit, and its headers are parsed once. */
const freshnessFields = memoizeByObject((fields: Fields) => {
  const expires = fieldValue(fields, 'expires');
  return {
    said: parseCacheControl(fields),
    age: parseSeconds(fieldValue(fields, 'age')?.split(',', 1)[0]?.trim()) ?? 0,
    date: parseHttpDate(fieldValue(fields, 'date')),
    expires: expires === undefined ? undefined : (parseHttpDate(expires) ?? 0),
  };
});

/** RFC 9111 §4.2.3 */
export function ageOf(stored: StoredResponse, now: number): number {
  const { fields, requestedAt, receivedAt } = stored;
  const stated = freshnessFields(fields).age;
  // Date is cut to the second, which is no sign of age.
  const apparent = receivedAt - (receivedAt % 1000) - dateOf(stored);
  return Math.max(apparent, stated + receivedAt - requestedAt) + Math.max(0, now - receivedAt);
}

/** RFC 9111 §4.2 and §5.2, and RFC 5861 §3. */
export function judgeReuse(question: ReuseQuestion): Reuse {
  const { stored, request, now, isShared } = question;
  const { said } = freshnessFields(stored.fields);
  const asked = parseCacheControl(request);
  const age = ageOf(stored, now);
  const left = wholeSeconds(lifetimeOf(question, said)) - age;

  if (said.get('no-cache') === '') return revalidate('the response says no-cache');
  if (asksForValidation(request, asked)) return revalidate('the request says no-cache');
  if (age >= (parseSeconds(asked.get('max-age')) ?? Infinity))
    return revalidate('the request wants a younger copy');
  if (question.considerIms && isOlderThanIms(question))
    return revalidate('X-CRR-IMS is later than the cached copy');
  if (left > (parseSeconds(asked.get('min-fresh')) ?? 0))
    return { use: 'fresh', reason: 'the cached copy is fresh' };
  if (left > 0) return revalidate('the request wants a copy that stays fresh for longer');
  if (forbidsStale(said, isShared)) return revalidate('the cached copy is stale');

  const maxStale = asked.get('max-stale') === '' ? Infinity : parseSeconds(asked.get('max-stale'));
  if (-left <= (maxStale ?? -1))
    return { use: 'stale', reason: 'the request accepts a stale copy' };
  // §5.2.1.1 and §5.2.1.3: a request that sets a bound on age does not want a stale response.
  const wantsFresh = asked.has('max-age') || asked.has('min-fresh');
  const grace = parseSeconds(said.get('stale-while-revalidate')) ?? 0;
  if (question.servesStale && !wantsFresh && -left < grace) {
    return {
      use: 'stale-while-revalidate',
      reason: 'a stale copy is served while it is revalidated',
    };
  }
  return revalidate('the cached copy is stale');
}

/** RFC 5861 §4, and RFC 9111 §4.2.4 for a shared cache that is cut off from the origin. */
export function mayServeStaleOnError(
  question: ReuseQuestion & { failure: 'unreachable' | 'error-status' },
): boolean {
  const { stored, request, now, isShared, failure } = question;
  const { said } = freshnessFields(stored.fields);
  const asked = parseCacheControl(request);
  if (
    forbidsStale(said, isShared) ||
    said.get('no-cache') === '' ||
    asksForValidation(request, asked)
  )
    return false;
  const allowance = parseSeconds(asked.get('stale-if-error') ?? said.get('stale-if-error'));
  if (allowance === undefined) return failure === 'unreachable';
  return ageOf(stored, now) - lifetimeOf(question, said) <= allowance;
}

/** RFC 9111 §4.2.1, or else the rule's. A lifetime that cannot be read is none at all. */
function lifetimeOf({ stored, isShared, ttl = 0 }: ReuseQuestion, said: Directives): number {
  const maxAge = (isShared ? said.get('s-maxage') : undefined) ?? said.get('max-age');
  if (maxAge !== undefined) return parseSeconds(maxAge) ?? 0;
  const { expires } = freshnessFields(stored.fields);
  return expires === undefined ? ttl : Math.max(0, expires - dateOf(stored));
}

/** Age counts whole seconds, so a lifetime is rounded down to match. */
function wholeSeconds(milliseconds: number): number {
  return Math.floor(milliseconds / 1000) * 1000;
}

function dateOf({ fields, receivedAt }: StoredResponse): number {
  return freshnessFields(fields).date ?? receivedAt;
}

/** RFC 9111 §5.2.1.4 and §5.4 */
export function asksForValidation(
  request: Fields,
  asked: Directives = parseCacheControl(request),
): boolean {
  return asked.size > 0
    ? asked.has('no-cache')
    : /\bno-cache\b/i.test(fieldValue(request, 'pragma') ?? '');
}

function forbidsStale(said: Directives, isShared: boolean): boolean {
  return (
    said.has('must-revalidate') ||
    (isShared && (said.has('proxy-revalidate') || said.has('s-maxage')))
  );
}

/** No copy can be newer than a future date, so one that has just come from the origin satisfies it. */
function isOlderThanIms({ stored, request, now }: ReuseQuestion): boolean {
  const ims = parseHttpDate(fieldValue(request, 'x-crr-ims'));
  if (ims === undefined || ims <= dateOf(stored)) return false;
  return ims <= now + MAX_CLOCK_SKEW_MS || now - stored.receivedAt >= FUTURE_IMS_INTERVAL_MS;
}

function revalidate(reason: string): Reuse {
  return { use: 'revalidate', reason };
}
