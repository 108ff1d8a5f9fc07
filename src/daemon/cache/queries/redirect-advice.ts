import type { Digest } from '../../../formats/description.js';
import { isStrong } from '../../../formats/digest.js';
import { namesIn } from '../../../http/cache-control.js';
import { fieldValue } from '../../../http/fields.js';
import { isPayload } from '../../../http/statuses.js';
import { parseUrl, type HttpUrl } from '../../../http/url.js';
import type { Entry } from '../../store/index/entries.js';
import { digestName } from '../../store/index/names.js';
import type { CacheParts } from '../parts.js';
import { judge } from '../rules/reuse.js';
import { entriesAt, selectEntry } from '../selection.js';
import type { PartialState } from '../sharing/in-flight.js';
import type { Target } from '../target.js';
import { maySee } from '../visibility.js';

/** The most recent URLs of a blob that are considered, which keeps the number of reads constant. */
const CANDIDATES = 16;

export interface RedirectQuestion {
  location: HttpUrl;
  digests: readonly Digest[];
  /** The URL that answered with the redirect, if there is one. */
  redirector?: HttpUrl;
  /** The first target of the request that the client would make for a URL. */
  targetAt: (url: HttpUrl) => Target;
  /** Whether the client would fetch this URL through us. */
  passesThroughUs: (url: HttpUrl) => boolean;
}

export type RedirectAdvice =
  | { action: 'keep' | 'leave' | 'rewrite'; location: HttpUrl; reason: string }
  | { action: 'serve'; arrivingFrom?: HttpUrl; reason: string };

/** What to do with a redirect that carries a digest, so that the bytes do not cross the link again. */
export async function adviseOnRedirect(
  cache: CacheParts,
  asked: RedirectQuestion,
): Promise<RedirectAdvice> {
  const { blobs, entries } = cache.store;
  const question = { ...asked, digests: asked.digests.filter(isStrong) };
  const { location, digests, targetAt, passesThroughUs } = question;
  const sha256 =
    digests.map((digest) => blobs.resolve(digest)).find(Boolean) ??
    (await resolveByHashing(cache, question));
  const blob = sha256 === undefined ? undefined : await blobs.lease(sha256);
  blob?.release();
  if (!blob || !maySee(targetAt(location), blob)) return withoutBlob(cache, question);

  const isFreshCopy = (url: HttpUrl): boolean => {
    if (!passesThroughUs(url)) return false;
    const target = targetAt(url);
    const entry = selectEntry(cache, target)?.entry;
    if (entry?.blob !== blob.sha256 || !isPayload(entry.response)) return false;
    return isSameForAll(entry) && judge(target, entry, target.attempt.startedAt).use === 'fresh';
  };
  if (isFreshCopy(location))
    return { action: 'keep', location, reason: 'the location is cached and has these bytes' };
  const copy = entries
    .withBlob(blob.sha256, CANDIDATES)
    // A query may hold somebody's token.
    .filter(({ url }) => !url.includes('?'))
    .map(({ url }) => parseUrl(url))
    .filter(({ scheme }) => scheme === 'https' || location.scheme === 'http')
    .find(isFreshCopy);
  return copy
    ? { action: 'rewrite', location: copy, reason: 'another URL is cached and has these bytes' }
    : { action: 'serve', reason: 'the file is cached, so semel answers with the bytes' };
}

/**
 * A blob's SHA-512 is computed only when needed: here, for the blobs of URLs that redirects with this
 * digest led to.
 */
async function resolveByHashing(
  cache: CacheParts,
  { location, digests, redirector, targetAt }: RedirectQuestion,
): Promise<string | undefined> {
  const { blobs } = cache.store;
  const [digest] = digests;
  if (digest?.algorithm !== 'sha-512') return undefined;
  for (const url of [location, ...cache.recentRedirects.locationsOf(digests, redirector)]) {
    const sha256 = selectEntry(cache, targetAt(url))?.entry?.blob;
    const blob = sha256 && (await blobs.lease(sha256));
    if (blob && (await blobs.hasDigest(blob, digest).finally(() => blob.release()))) return sha256;
  }
  return undefined;
}

function withoutBlob(
  cache: CacheParts,
  { location, digests, redirector, targetAt }: RedirectQuestion,
): RedirectAdvice {
  const leave = { action: 'leave', location, reason: 'no public file has this digest' } as const;
  if (digests.length === 0) return leave;
  const reason = 'these bytes are arriving already';
  const viewer = targetAt(location);
  const isArriving = (partial: PartialState): boolean =>
    ['receiving', 'running'].includes(partial.state) && maySee(viewer, partial);
  if (cache.inFlight.named(digests.map(digestName)).some(isArriving))
    return { action: 'serve', reason };

  const arrivingFrom = cache.recentRedirects.locationsOf(digests, redirector).find((url) => {
    const target = targetAt(url);
    if (target.isPrivate) return false;
    const [newest] = entriesAt(cache.store, target);
    // Until its answer is known to be public, a query may be somebody's token.
    if (!newest)
      return (
        !url.target.includes('?') && cache.locks.heldByOthers(target.key, target.attempt).length > 0
      );
    return (
      isPayload(newest.response) &&
      !newest.blob &&
      cache.inFlight.named([newest.version]).some(isArriving)
    );
  });
  return arrivingFrom ? { action: 'serve', arrivingFrom, reason } : leave;
}

/** What the client will send to another URL is unknown, except that we replace its Accept-Encoding. */
function isSameForAll({ response }: Entry): boolean {
  return namesIn(fieldValue(response.fields, 'vary')).every((name) => name === 'accept-encoding');
}
