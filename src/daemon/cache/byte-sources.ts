import type { Fields, ResponseHead } from '../../http/fields.js';
import { secretsIn } from '../../http/url-secrets.js';
import { pathOf, type HttpUrl } from '../../http/url.js';
import type { CacheRequest } from '../messages/request.js';
import { bucketSource } from '../shared/bucket-source.js';
import { TOO_SLOW, type Bucket, type SharedBlob } from '../shared/bucket.js';
import { Refusal } from '../shared/s3/refusal.js';
import type { SharedTier } from '../shared/tier.js';
import type { Blob } from '../store/files/blob.js';
import type { ByteSource } from '../transfer/sources/byte-source.js';
import { httpSource } from '../transfer/sources/http-source.js';
import { NO_REQUESTS, retryPolicy } from '../transfer/sources/retry-budget.js';
import type { Upstream } from '../upstream/upstream.js';
import { mayBeSameVersion, versionOf } from './rules/versions.js';
import type { Target } from './target.js';
import { privacyAtStart } from './visibility.js';

/** The places that a request brings to a download: its own URL, its mirrors and the team's bucket. */

/** The most sources that one request uses. */
export const MAX_SOURCES = 64;
/** Larger blobs are not withheld until verified, because a proxy client would time out. */
const MAX_WITHHELD_FROM_CLIENT = 256 * 1024 * 1024;

interface SourceOptions {
  withMirrors: boolean;
  isResumable: boolean;
  /** The response without a strong validator that later ones carry on from. */
  continues: { head: ResponseHead; version: string } | undefined;
  fields: Fields;
}

/** The URLs that a target could be downloaded from, best first. */
export function sourceUrls({ url, file }: Target): HttpUrl[] {
  return distinctUrls([url, ...file.mirrors]);
}

export function distinctUrls(urls: readonly HttpUrl[]): HttpUrl[] {
  const seen = new Set<string>();
  return urls.filter(({ href }) => !seen.has(href) && seen.add(href));
}

/**
 * The first source keeps the URL from before the redirects, so that a retry can get a new signature
 * or another mirror.
 */
export function byteSourcesOf(
  upstream: Upstream,
  target: Target,
  options: SourceOptions,
): ByteSource[] {
  const { request, attempt } = target;
  const { requester, policy, sources } = request;
  const { continues, withMirrors, isResumable } = options;
  const usual = isResumable ? retryPolicy(requester.network, policy) : NO_REQUESTS;
  // If there is another URL to try, do not wait for this one to come back.
  const retry = attempt.hasAlternative && !withMirrors ? { ...usual, outageMs: 0 } : usual;
  const sourceAt = (url: HttpUrl, redirectedTo?: HttpUrl): ByteSource =>
    httpSource(upstream, {
      url,
      target: redirectedTo,
      requester,
      retry,
      private:
        target.isPrivate ||
        (url !== attempt.source && sources.includes(url) && privacyAtStart(request, url).isPrivate),
      fields: [...refererFor(target, url), ...options.fields],
      offersRanges: url.origin === request.rangesAt,
      overlaps: continues !== undefined,
      versionOf: (reply) =>
        continues && mayBeSameVersion(continues.head, reply.head)
          ? continues.version
          : versionOf(target, reply),
    });
  const mirrors = withMirrors ? sourceUrls(target).slice(1, MAX_SOURCES) : [];
  return [
    sourceAt(attempt.source, target.redirects > 0 ? target.url : undefined),
    ...mirrors.map((url) => sourceAt(url)),
  ];
}

/** RFC 6249 §7: a mirror is told whose file it serves, unless that would give something away. */
function refererFor(
  { request: { url, sources }, isPrivate, isSigned }: Target,
  mirror: HttpUrl,
): Fields {
  if (!url || (sources.includes(mirror) && sources[0] === url)) return [];
  const isSecret = isPrivate && (!isSigned || secretsIn(pathOf(url)).length > 0);
  if (isSecret || (url.scheme === 'https' && mirror.scheme === 'http')) return [];
  return [['Referer', url.origin + pathOf(url)]];
}

/** A bucket that fails costs a warning, never an error. */
export function bucketOf(
  tier: SharedTier,
  { requester, statistics }: CacheRequest,
): Bucket | undefined {
  return tier.usableBucket(requester.network, (warning) => statistics.warn(warning));
}

export function bucketSources(tier: SharedTier, target: Target): ByteSource[] {
  const { request } = target;
  const blob = target.file.shared?.blob;
  const bucket = blob && bucketOf(tier, request);
  if (!blob || !bucket) return [];
  const onFailure = (error: unknown): void => {
    if (error instanceof Refusal && error.isOfObject)
      request.statistics.blame(bucket.name, `could not send its copy: ${error.message}`);
    else tier.giveUp(bucket, error, request.statistics);
  };
  return [bucketSource(bucket, blob, { withheld: mayWithhold(target, blob), onFailure })];
}

/** Whether the requester can wait until all of a blob has been verified. */
export function mayWithhold({ request }: Target, { size }: SharedBlob): boolean {
  return request.policy.patient || size <= MAX_WITHHELD_FROM_CLIENT;
}

/** Queues a finished download for upload, unless the bucket has a sound copy. */
export function offerToBucket(
  tier: SharedTier,
  target: Target,
  blob: Blob,
  originHasSent: boolean,
): void {
  const { request, file, isPrivate } = target;
  const { statistics, requester, policy } = request;
  const preparing = tier.prepare(requester.network);
  if (preparing) return void preparing.then(() => offerToBucket(tier, target, blob, originHasSent));
  const bucket = isPrivate || policy.sendsSharedLogin ? undefined : bucketOf(tier, request);
  if (!bucket) return;
  const shared = file.shared?.blob;
  if (shared && shared.size !== blob.size) statistics.blame(bucket.name);
  const isDamaged = statistics.blamed.has(bucket.name);
  if (shared && !isDamaged) {
    if (originHasSent && statistics.networkBytes > statistics.sharedBytes)
      tier.giveUp(bucket, TOO_SLOW, statistics);
  } else if (!requester.network.insecure) {
    tier.upload(bucket, blob, { overwrite: isDamaged });
  }
}
