import { parseCacheControl } from '../../http/cache-control.js';
import { fieldValue, withoutFields, type Fields } from '../../http/fields.js';
import type { StoredResponse } from '../../http/freshness.js';
import { isPayload } from '../../http/statuses.js';
import { freshenFields, storableFields } from '../../http/storability.js';
import { variantOf } from '../../http/vary.js';
import { bestEffort } from '../store/index/best-effort.js';
import { NO_BODY, type Entry, type EntryResponse } from '../store/index/entries.js';
import { place } from '../transfer/verifying/placement.js';
import type { CacheParts } from './parts.js';
import {
  followsRedirects,
  isCompressedOnRequest,
  isMetalink,
  wholeHead,
} from './rules/responses.js';
import { judgeStorability } from './rules/storability.js';
import { fingerprintOf, isAnnounced, ownKey, validatedVersion } from './rules/versions.js';
import type { OriginResponse, Received, Target } from './target.js';
import { loginTag } from './visibility.js';

const OF_THE_BODY = ['content-length', 'content-encoding', 'content-type'];
/** These answer one request's conditions, range or timing, and say nothing about its URL. */
const NEVER_REPLAYED = [304, 408, 412, 416, 429];

interface EntryBody {
  version: string;
  blob?: string;
  loneRange?: string;
}

type Answered = Received & Partial<Pick<OriginResponse, 'sent'>>;

/** A response is stored under its own URL and, if redirects led to it, under the URL that they began at. */
export function entriesFor(target: Target, received: Answered, body: EntryBody): Entry[] {
  const { version, blob } = body;
  const { referrer, redirects, attempt, request } = target;
  const via = referrer && isPayload(received.head) ? fingerprintOf(received.url).exact : undefined;
  const followed =
    referrer && via
      ? [
          {
            key: referrer.key,
            url: referrer.url.href,
            version,
            blob,
            response: { ...responseOf(target, received, body), via },
          },
        ]
      : [];
  // An announced digest applies only to the URL that announced it, not to a mirror or a redirect's
  // target.
  const speaksForItself = redirects === 0 && attempt.source === request.url;
  if (!speaksForItself && isAnnounced(version)) return followed;
  return [...followed, ...ownEntry(target, received, body)];
}

/** The entry under the response's own URL. There is none if that URL is a signed target of a redirect. */
export function ownEntry(target: Target, received: Answered, body: EntryBody): Entry[] {
  const key = ownKey(target, received.url);
  if (key === undefined) return [];
  const url = received.url.href;
  const { version, blob } = body;
  return [
    {
      key: isPayload(received.head) ? key : url,
      url,
      version,
      blob,
      response: responseOf(target, received, body),
    },
  ];
}

/** For a redirect or an error whose body is not kept. `holdsBytes` says that it might take the place of a file's entry. */
export function bodilessEntries(
  target: Target,
  received: Received,
  now: number,
  holdsBytes = true,
): Entry[] {
  const { head } = received;
  const { headOnly, keepsForOffline } = target.request.policy;
  // The next target may need the cookie, which is not stored.
  const setsCookie =
    followsRedirects(target) && fieldValue(head.fields, 'set-cookie') !== undefined;
  if (head.status >= 500 || setsCookie) return [];
  const bodiless = {
    ...received,
    head: { ...head, fields: withoutFields(head.fields, OF_THE_BODY) },
  };
  // The answer to a HEAD is kept only for offline replay, since a link may be signed for that method
  // alone.
  if (!headOnly && judgeStorability(target, received, now).store)
    return ownEntry(target, bodiless, { version: NO_BODY });
  const isReplayable =
    !NEVER_REPLAYED.includes(head.status) && !parseCacheControl(target.fields).has('no-store');
  // An error must not replace a stored file: a registry answers 401 before each pull.
  const wouldCostBytes = head.status >= 400 && holdsBytes;
  if (!keepsForOffline || !isReplayable || wouldCostBytes) return [];
  return ownEntry({ ...target, isPrivate: true }, bodiless, { version: NO_BODY });
}

/** Brings an entry up to date by a 304 (RFC 9111 §4.3.4), in the store too. Returns it as this request gets it. */
export function freshen(
  cache: CacheParts,
  target: Target,
  entry: Entry,
  { head, url, credentialed }: Received,
): Entry {
  const fields = freshenFields(entry.response.fields, head.fields);
  const response: EntryResponse = {
    ...entry.response,
    fields,
    requestedAt: head.requestedAt,
    receivedAt: head.receivedAt,
    via: entry.response.via && fingerprintOf(url).exact,
    login: loginTag(target, url) ?? entry.response.login,
    owner: entry.response.private ? target.owner : undefined,
    variant: variantOf(fields, target.fields),
  };
  // Cookies are not stored, but the client that sent this request still gets them.
  const cookies = head.fields.filter(([name]) => /^set-cookie2?$/i.test(name));
  const validated = { ...entry, response: { ...response, fields: [...fields, ...cookies] } };
  // Headers that came with credentials, or from an unchecked server, must not freshen what everyone may see.
  const isUnchecked = target.request.requester.network.insecure && !response.insecure;
  if ((target.isPrivate && !response.private) || isUnchecked) return validated;
  // While the origin was being asked, the entry may have been purged, replaced or given its blob.
  const stored = cache.store.entries.inPlaceOf(entry);
  if (stored?.version !== entry.version || stored.blob !== entry.blob) return validated;

  const status = response.status === 200 && target.request.ranges ? 206 : response.status;
  const { store } = judgeStorability(
    target,
    { url, head: { ...response, status }, credentialed },
    cache.now(),
  );
  const isObsolete = !store || response.variant !== entry.response.variant;
  updateEntries(cache, store ? [{ ...entry, response }] : [], isObsolete ? entry : undefined);
  return validated;
}

/** The origin's own head, and the entries that its URL gets once bytes from the bucket are verified. */
export function asOriginsAnswer(
  target: Target,
  received: Received,
  blob: string | undefined,
  answered?: string,
): { head: StoredResponse; binds: Entry[] } {
  const { request, file } = target;
  const version = answered ?? validatedVersion(target, received);
  const { store } = judgeStorability(
    { ...target, request: { ...request, ranges: undefined } },
    received,
    received.head.receivedAt,
  );
  const fromRecord = file.expectation.claims.some(({ author }) => author === 'shared-tier');
  const entries =
    store && (fromRecord || file.announced) ? entriesFor(target, received, { version, blob }) : [];
  const binds = entries.map((entry) =>
    fromRecord ? { ...entry, response: { ...entry.response, fromRecord } } : entry,
  );
  return { head: wholeHead(received.head), binds };
}

/** Returns the complete entries that were replaced by unfinished ones, for `restoreEntries`. */
export function saveEntries({ store, inFlight }: CacheParts, entries: readonly Entry[]): Entry[] {
  return entries.flatMap((entry) => {
    const old = store.entries.inPlaceOf(entry);
    if (old && !old.blob && old.version !== entry.version && !isAnnounced(old.version))
      inFlight.retire(old.version);
    store.entries.save(entry);
    return old?.blob && !entry.blob && entry.version !== NO_BODY ? old : [];
  });
}

/** For changes that only save work later, and so may fail on a full disk. */
export function updateEntries(
  cache: CacheParts,
  entries: readonly Entry[],
  obsolete?: Entry,
): void {
  bestEffort(() => {
    if (obsolete) cache.store.entries.delete(obsolete);
    saveEntries(cache, entries);
  });
}

/** Puts back the entries that a download replaced, if it failed and left no bytes. */
export function restoreEntries(
  { store: { entries, files }, inFlight }: CacheParts,
  displaced: readonly Entry[],
): void {
  for (const old of displaced) {
    const successor = entries.inPlaceOf(old);
    const isTaken = successor && (successor.blob ?? inFlight.named([successor.version])[0]);
    if (!isTaken && old.blob && files.blob(old.blob)) bestEffort(() => entries.save(old));
  }
}

function responseOf(
  target: Target,
  { url, head, credentialed, sent }: Answered,
  { loneRange }: EntryBody,
): EntryResponse {
  const { requester } = target.request;
  const whole = wholeHead(head);
  const fields = keptApart({ ...whole, fields: storableFields(whole.fields) });
  return {
    ...whole,
    fields,
    variant: variantOf(fields, requester.fieldsFor(url)),
    login: loginTag(target, url),
    private: credentialed || target.isPrivate,
    loneRange,
    ...((credentialed || target.isPrivate) && { owner: target.owner }),
    ...(mayBeCut(target, { url, head }) && { mayBeCut: true }),
    ...(requester.network.insecure && { insecure: true }),
    ...(target.request.policy.sendsSharedLogin && { sharedLogin: true }),
    ...(sent && isCompressedOnRequest(head, sent) && { compressed: true }),
  };
}

function mayBeCut(
  { file: { expectation } }: Target,
  { url, head }: Pick<Received, 'url' | 'head'>,
): boolean {
  return expectation.claims.length === 0 && head.status !== 206 && place(head, url).closeDelimited;
}

/** One URL may answer with a file or with its Metalink, and omit `Vary: Accept`. It is added here. */
function keptApart(head: Received['head']): Fields {
  const saysSo = /\baccept\s*(,|$)/i.test(fieldValue(head.fields, 'vary') ?? '');
  return isMetalink(head) && !saysSo ? [...head.fields, ['Vary', 'Accept']] : head.fields;
}
