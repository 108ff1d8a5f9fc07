import { SemelError } from '../../errors.js';
import type { Claim } from '../../formats/description.js';
import { readUpTo } from '../../http/chunks.js';
import { WHOLE } from '../../http/extents.js';
import {
  fieldLines,
  fieldValue,
  withoutFields,
  type Field,
  type Fields,
  type ResponseHead,
} from '../../http/fields.js';
import { locationOf } from '../../http/location.js';
import { isPayload } from '../../http/statuses.js';
import { endToEndFields } from '../../http/storability.js';
import type { HttpUrl } from '../../http/url.js';
import { adviseOnRedirect } from '../cache/queries/redirect-advice.js';
import { RangeNotSatisfiable } from '../cache/wanted.js';
import { MAX_REDIRECT_BODY } from '../claims/responses.js';
import type { Relayed, Stored } from '../messages/answer.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import { deliver, fieldsOf, type Retrieval } from './delivery.js';
import { isDecrypted, referenceTo, type Destination } from './destination.js';
import type { Exchange } from './exchange.js';
import { outcomeOf, type Outcome } from './outcome.js';

/** The temporary equivalent of each permanent redirect, which a client does not cache. */
const TEMPORARY: Record<number, number | undefined> = { 301: 302, 308: 307 };
const OF_THE_BODY = ['content-length', 'content-type', 'content-encoding', 'content-digest'];
const OF_THE_LIFETIME = ['cache-control', 'expires', 'age', 'etag', 'last-modified'];
/** Headers that describe the redirect itself: its target, its body and its lifetime. */
const OF_THE_REDIRECT =
  /^(location|refresh|retry-after|content-(?!disposition).*|x-content-type-options|(repr-)?digest|accept-ranges|cache-(control|status)|pragma|expires|age|date|etag|last-modified|vary|via)$/i;

/** A redirect, read to its end. */
export interface ReadRedirect {
  head: ResponseHead;
  /** Undefined if there is none to pass on. */
  body: Buffer | undefined;
  outcome: Outcome;
}

export async function readRedirect(
  answer: Stored | Relayed,
  { isHead }: Exchange,
  now: number,
): Promise<ReadRedirect> {
  const head = { ...answer.head, fields: fieldsOf(answer, now) };
  const outcome = outcomeOf(answer);
  if (isHead) return { head, body: undefined, outcome };
  const chunks = answer.kind === 'stored' ? answer.body.read(WHOLE) : answer.chunks;
  // Nobody reads the body of a redirect, so a long one is left out.
  return { head, body: await readUpTo(chunks, MAX_REDIRECT_BODY), outcome };
}

/** Sends a redirect, rewrites it, or serves its target in its place. The stored redirect is never changed. */
export async function passRedirect(
  retrieval: Retrieval,
  destination: Destination,
  redirect: ReadRedirect,
): Promise<void> {
  const { cache, exchange, request } = retrieval;
  const referenceFor = (url: HttpUrl): string | undefined =>
    isDecrypted(url, destination, exchange.role)
      ? url.href
      : referenceTo(url, destination.style, cache.settings().mounts);
  const written = fieldLines(redirect.head.fields, 'location')[0] ?? '';
  // A relative Location may have come from any of the mirrors, so it is resolved against each.
  const candidates = destination.sources.flatMap(
    (source) => locationOf(redirect.head, source) ?? [],
  );
  const location = candidates.find(referenceFor) ?? candidates[0];
  if (!location) {
    send(exchange, redirect);
    return;
  }

  const { claims } = await cache.statementOf(request, { ...redirect, url: destination.url });
  const advice = await adviseOnRedirect(cache, {
    location,
    digests: claims,
    redirector: destination.url,
    targetAt: (url) => cache.probe(url, request.policy, request.requester),
    passesThroughUs: (url) => referenceFor(url) !== undefined,
  });
  if (advice.action === 'rewrite') {
    const outcome = { ...redirect.outcome, reason: advice.reason };
    const head = relocated(madeTemporary(redirect.head), referenceFor(advice.location), location);
    send(exchange, { head, body: undefined, outcome });
    return;
  }
  if (advice.action === 'serve') {
    if (await serveInPlace(retrieval, { ...advice, claims, redirect: redirect.head })) return;
  } else if (advice.action === 'leave' && !exchange.isHead) {
    const target = { claims, reason: 'the shared tier has it', redirect: redirect.head };
    const isShared = await cache.isInSharedTier(request, destination.url, claims);
    if (isShared && (await serveInPlace(retrieval, target))) return;
    cache.recentRedirects.noteDigests(claims, destination.url, location);
  }
  const isRightAsWritten =
    destination.style === 'forward' || isSameToClient(written, referenceFor(location));
  const head = isRightAsWritten
    ? redirect.head
    : relocated(redirect.head, referenceFor(location) ?? location.href, location);
  send(exchange, { ...redirect, head });
}

/** A reference that is relative to the directory and stays inside a mount needs no translation. */
function isSameToClient(written: string, reference: string | undefined): boolean {
  const isAbsolute = /^https?:\/\//i.test(written);
  if (reference === undefined) return isAbsolute;
  return written === reference || (!isAbsolute && !/^\/|\.\./.test(written));
}

function madeTemporary({ status, fields }: ResponseHead): ResponseHead {
  const kept = withoutFields(fields, OF_THE_LIFETIME);
  return { status: TEMPORARY[status] ?? status, fields: [...kept, ['Cache-Control', 'no-store']] };
}

function relocated(head: ResponseHead, reference = '', { fragment }: HttpUrl): ResponseHead {
  const suffix = fragment && /^[\x21-\x7e]+$/.test(fragment) ? `#${fragment}` : '';
  const location: Field = ['Location', reference + suffix];
  return { ...head, fields: [...withoutFields(head.fields, ['location']), location] };
}

function send(exchange: Exchange, { head, body, outcome }: ReadRedirect): void {
  const fields = withoutFields(head.fields, body ? ['content-length'] : OF_THE_BODY);
  if (!exchange.isHead) fields.push(['Content-Length', String(body?.length ?? 0)]);
  exchange.sendHead({ ...head, fields }, outcome);
  exchange.end(body);
}

interface RedirectTarget {
  redirect: ResponseHead;
  claims: readonly Claim[];
  reason: string;
  /** The URL whose transfer is thought to bring the bytes, if they are not known by their digest. */
  arrivingFrom?: HttpUrl;
}

/** Answers with the bytes that a redirect names. False if they cannot be had after all. */
async function serveInPlace(retrieval: Retrieval, target: RedirectTarget): Promise<boolean> {
  const { cache, exchange } = retrieval;
  const { redirect, claims, reason, arrivingFrom } = target;
  // The mirror's headers are left out, since it does not speak for the redirecting URL.
  const fields: Fields = [
    ['Content-Type', 'application/octet-stream'],
    ['Cache-Control', 'no-cache'],
    ...fieldsAboutFile(redirect.fields),
  ];
  const hasIfRange = fieldValue(retrieval.request.conditions ?? [], 'if-range') !== undefined;
  const request: CacheRequest = {
    ...withPolicy(retrieval.request, {
      redirects: 'follow',
      mirrorLists: 'ignore',
      refresh: false,
    }),
    ...(arrivingFrom && { url: arrivingFrom, sources: [arrivingFrom] }),
    expectation: { claims },
    // The client's validators are those of some mirror, and cannot be compared with anything here.
    conditions: [],
    ranges: hasIfRange ? undefined : retrieval.ranges,
  };
  try {
    return await cache.serve(request, async (answer) => {
      if (answer.kind !== 'stored' || !isPayload(answer.head)) return false;
      const now = cache.now();
      const head = { status: 200, fields, requestedAt: now, receivedAt: now };
      const basis = answer.basis === 'joined' ? 'joined-by-digest' : answer.basis;
      await deliver(
        { cache, exchange, request, ranges: request.ranges },
        { ...answer, head, basis, reason },
      );
      return true;
    });
  } catch (error) {
    const isFinal = exchange.status !== undefined || error instanceof RangeNotSatisfiable;
    if (isFinal || !(error instanceof SemelError)) throw error;
    return false;
  }
}

/**
 * What a redirect says that holds for the file too, for a client that gets the file in its place.
 * Hugging Face's client, for one, reads the commit and the hash from the redirect alone.
 */
function fieldsAboutFile(redirect: Fields): Field[] {
  return redirect.filter(([name]) => !OF_THE_REDIRECT.test(name));
}

/**
 * Adds the headers of a redirect that we followed. Set-Cookie is left out, since it may hold the
 * session of a mount's login, and so is Link, which would lead the client past the proxy.
 */
export function withRedirectFields(answer: Stored | Relayed): Stored | Relayed {
  const { head, redirectFields } = answer;
  if (!redirectFields) return answer;
  const offered = withoutFields(endToEndFields(redirectFields), ['set-cookie', 'link']);
  const added = fieldsAboutFile(offered).filter(
    ([name]) => fieldValue(head.fields, name.toLowerCase()) === undefined,
  );
  return { ...answer, head: { ...head, fields: [...head.fields, ...added] } };
}
