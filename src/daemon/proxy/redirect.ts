import { readUpTo } from '../../http/chunks.js';
import { WHOLE } from '../../http/extents.js';
import { fieldLines, withoutFields, type Field, type ResponseHead } from '../../http/fields.js';
import { locationOf } from '../../http/location.js';
import { endToEndFields } from '../../http/storability.js';
import type { HttpUrl } from '../../http/url.js';
import { adviseOnRedirect } from '../cache/queries/redirect-advice.js';
import { MAX_REDIRECT_BODY } from '../claims/responses.js';
import type { Relayed, Stored } from '../messages/answer.js';
import type { Retrieval } from './delivery.js';
import { isDecrypted, referenceTo, type Destination } from './destination.js';
import type { Exchange } from './exchange.js';
import { outcomeOf, type Outcome } from './outcome.js';
import { serveInPlace } from './serve-in-place.js';
import { storedFields } from './stored-fields.js';

/** The same redirects, as ones that a client does not remember. */
const TEMPORARY: Record<number, number | undefined> = { 301: 302, 308: 307 };
const OF_THE_BODY = ['content-length', 'content-type', 'content-encoding', 'content-digest'];
const OF_THE_LIFETIME = ['cache-control', 'expires', 'age', 'etag', 'last-modified'];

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
  const isStored = answer.kind === 'stored';
  const fields = isStored ? storedFields(answer, now) : endToEndFields(answer.head.fields);
  // Nobody reads the body of a redirect, so a long one is left out.
  const body = isHead
    ? undefined
    : await readUpTo(isStored ? answer.body.read(WHOLE) : answer.chunks, MAX_REDIRECT_BODY);
  return { head: { ...answer.head, fields }, body, outcome: outcomeOf(answer) };
}

/** Decided each time that a redirect is sent. What is stored stays as the origin wrote it. */
export async function passRedirect(
  retrieval: Retrieval,
  destination: Destination,
  redirect: ReadRedirect,
): Promise<void> {
  const { cache, exchange, request } = retrieval;
  const spell = (url: HttpUrl): string | undefined =>
    isDecrypted(url, destination, exchange.role)
      ? url.href
      : referenceTo(url, destination.style, cache.settings().mounts);
  const written = fieldLines(redirect.head.fields, 'location')[0] ?? '';
  // A path from the root belongs to whichever mirror answered.
  const readings = destination.sources.flatMap((source) => locationOf(redirect.head, source) ?? []);
  const location = readings.find(spell) ?? readings[0];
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
    passesThroughUs: (url) => spell(url) !== undefined,
  });
  if (advice.action === 'rewrite') {
    const outcome = { ...redirect.outcome, reason: advice.reason };
    const head = relocated(madeTemporary(redirect.head), spell(advice.location), location);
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
    destination.style === 'forward' || isSameToClient(written, spell(location));
  const head = isRightAsWritten
    ? redirect.head
    : relocated(redirect.head, spell(location) ?? location.href, location);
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
