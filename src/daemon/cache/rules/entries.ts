import { parseCacheControl } from '../../../http/cache-control.js';
import { fieldValue, withoutFields, type Fields } from '../../../http/fields.js';
import { isPayload } from '../../../http/statuses.js';
import { freshenFields, storableFields } from '../../../http/storability.js';
import { variantOf } from '../../../http/vary.js';
import { NO_BODY, type Entry, type EntryResponse } from '../../store/index/entries.js';
import { place } from '../../transfer/verifying/placement.js';
import type { Response } from '../forward.js';
import type { Hop, Received } from '../hop.js';
import { loginTag } from '../visibility.js';
import { followsRedirects, isCompressedOnRequest, isMetalink, wholeHead } from './responses.js';
import { judgeStorability } from './storability.js';
import { fingerprintOf, isAnnounced, ownKey } from './versions.js';

const OF_THE_BODY = ['content-length', 'content-encoding', 'content-type'];
/** Answers to one request's conditions or range, or to its haste. */
const NEVER_REPLAYED = [304, 408, 412, 416, 429];

interface EntryBody {
  /** The hop's, unless it is given. */
  version?: string;
  blob?: string;
  loneRange?: string;
}

type Answered = Received & Partial<Pick<Response, 'sent'>>;

/** A response is stored under its own URL and, if redirects led to it, under the URL that they began at. */
export function entriesFor(hop: Hop, received: Answered, body: EntryBody): Entry[] {
  const { version = hop.answeredWith ?? NO_BODY, blob } = body;
  const { referrer, redirects, attempt, request } = hop;
  const via = referrer && isPayload(received.head) ? fingerprintOf(received.url).exact : undefined;
  const followed =
    referrer && via
      ? [
          {
            key: referrer.key,
            url: referrer.url.href,
            version,
            blob,
            response: { ...responseOf(hop, received, body), via },
          },
        ]
      : [];
  // A digest speaks for the URL that announced it, never for a mirror or the target of a redirect.
  const speaksForItself = redirects === 0 && attempt.start === request.url;
  if (!speaksForItself && isAnnounced(version)) return followed;
  return [...followed, ...ownEntry(hop, received, { ...body, version })];
}

/** None for a URL that nothing may be keyed on. */
export function ownEntry(
  hop: Hop,
  received: Answered,
  body: EntryBody & { version: string },
): Entry[] {
  const key = ownKey(hop, received.url);
  if (key === undefined) return [];
  const url = received.url.href;
  const { version, blob } = body;
  return [
    {
      key: isPayload(received.head) ? key : url,
      url,
      version,
      blob,
      response: responseOf(hop, received, body),
    },
  ];
}

/** For a redirect or an error whose body is not kept. `holdsBytes` says that it might take the place of a file's entry. */
export function bodilessEntries(
  hop: Hop,
  received: Received,
  now: number,
  holdsBytes = true,
): Entry[] {
  const { head } = received;
  const { headOnly, keepsForOffline } = hop.request.policy;
  // The next hop may need the cookie, which is not stored.
  const setsCookie = followsRedirects(hop) && fieldValue(head.fields, 'set-cookie') !== undefined;
  if (head.status >= 500 || headOnly || setsCookie) return [];
  const bodiless = {
    ...received,
    head: { ...head, fields: withoutFields(head.fields, OF_THE_BODY) },
  };
  if (judgeStorability(hop, received, now).store)
    return ownEntry(hop, bodiless, { version: NO_BODY });
  const isReplayable =
    !NEVER_REPLAYED.includes(head.status) && !parseCacheControl(hop.fields).has('no-store');
  // A registry answers 401 before each pull.
  const wouldCostBytes = head.status >= 400 && holdsBytes;
  if (!keepsForOffline || !isReplayable || wouldCostBytes) return [];
  return ownEntry({ ...hop, isPrivate: true }, bodiless, { version: NO_BODY });
}

/** An entry brought up to date by a 304 (RFC 9111 §4.3.4), and what that changes in the store. */
export function freshened(
  hop: Hop,
  entry: Entry,
  { head, url, credentialed }: Received,
  now: number,
): { validated: Entry; entries?: Entry[]; obsolete?: Entry } {
  const fields = freshenFields(entry.response.fields, head.fields);
  const response: EntryResponse = {
    ...entry.response,
    fields,
    requestedAt: head.requestedAt,
    receivedAt: head.receivedAt,
    via: entry.response.via && fingerprintOf(url).exact,
    login: loginTag(hop, url) ?? entry.response.login,
    owner: entry.response.private ? hop.owner : undefined,
    variant: variantOf(fields, hop.fields),
  };
  // Cookies are not stored, but belong to the client whose request drew them.
  const cookies = head.fields.filter(([name]) => /^set-cookie2?$/i.test(name));
  const validated = { ...entry, response: { ...response, fields: [...fields, ...cookies] } };
  // Headers that came with credentials, or from an unchecked server, must not freshen what everyone may see.
  const isUnchecked = hop.request.requester.network.insecure && !response.insecure;
  if ((hop.isPrivate && !response.private) || isUnchecked) return { validated };

  const status = response.status === 200 && hop.request.ranges ? 206 : response.status;
  const { store } = judgeStorability(
    hop,
    { url, head: { ...response, status }, credentialed },
    now,
  );
  const isObsolete = !store || response.variant !== entry.response.variant;
  return {
    validated,
    entries: store ? [{ ...entry, response }] : [],
    obsolete: isObsolete ? entry : undefined,
  };
}

function responseOf(
  hop: Hop,
  { url, head, credentialed, sent }: Answered,
  { loneRange }: EntryBody,
): EntryResponse {
  const { requester } = hop.request;
  const whole = wholeHead(head);
  const fields = keptApart({ ...whole, fields: storableFields(whole.fields) });
  return {
    ...whole,
    fields,
    variant: variantOf(fields, requester.fieldsFor(url)),
    login: loginTag(hop, url),
    private: credentialed || hop.isPrivate,
    loneRange,
    ...((credentialed || hop.isPrivate) && { owner: hop.owner }),
    ...(mayBeCut(hop, { url, head }) && { mayBeCut: true }),
    ...(requester.network.insecure && { insecure: true }),
    ...(hop.request.policy.sendsSharedLogin && { sharedLogin: true }),
    ...(sent && isCompressedOnRequest(head, sent) && { compressed: true }),
  };
}

function mayBeCut({ expectation }: Hop, { url, head }: Pick<Received, 'url' | 'head'>): boolean {
  return expectation.claims.length === 0 && head.status !== 206 && place(head, url).closeDelimited;
}

/** One URL may answer with a file or with its Metalink, and not say so. */
function keptApart(head: Received['head']): Fields {
  const saysSo = /\baccept\s*(,|$)/i.test(fieldValue(head.fields, 'vary') ?? '');
  return isMetalink(head) && !saysSo ? [...head.fields, ['Vary', 'Accept']] : head.fields;
}
