import { byteCount } from '../../http/extents.js';
import { parseUrl, pathOf, type HttpUrl } from '../../http/url.js';
import type { Relayed, Stored } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import { SMALL_SIZE } from '../store/files/blob.js';
import type { Store } from '../store/store.js';
import type { Target } from './target.js';

const ENTRIES_COMPARED = 8;

/** Beside those that answers give. */
export const MISS_REASONS = {
  tunnel: 'it was tunnelled, so nothing could be cached',
  protocol: 'it is a protocol other than HTTP',
  method: 'only GET requests are cached',
  unfinished: 'the request failed, or its client left',
  newVersion: 'it is a new version, and these parts had changed',
  resumed: 'only part of the file was held',
  oversize: 'the file is larger than the cache',
  evicted: 'the file had been evicted to make room',
  otherQuery: 'the same bytes were cached under another query',
  otherUrl: 'the same bytes were cached under another URL',
} as const;

type Counted = Pick<CacheRequest, 'sources' | 'statistics'>;

/** Counts an answer that was read to its end, and notes why it cost network bytes if it did. */
export function countAnswer(store: Store, target: Target, answer: Stored | Relayed): void {
  const { statistics, policy } = target.request;
  if (statistics.networkBytes > 0) statistics.missReason = reasonForMiss(store, target, answer);
  if (answer.kind === 'stored' && !policy.headOnly)
    store.counters.add(`requests:${answer.basis}`, 1);
}

/** Counts as saved what a client was given without its being downloaded, also if it then left. */
export function countSaving(store: Store, request: Counted, answer: Stored, given: number): void {
  const { body, spans } = answer;
  const basis = request.statistics.reused ? 'reused' : answer.basis;
  if (basis === 'downloaded') return;
  const { networkBytes, sharedBytes } = request.statistics;
  // Decoding and multipart boundaries add bytes that no download would have had.
  const stored = byteCount(spans?.flatMap((span) => span ?? []) ?? body.held);
  const saved = Math.min(given, stored) - networkBytes - sharedBytes;
  if (saved <= 0) return;
  store.counters.add(`saved:${basis}`, saved);
  store.history.of(hostOf(request)).savedBytes += saved;
}

/** Notes what a request that is over has cost, if anything. */
export function countMiss(
  store: Store,
  request: Counted,
  networkBytes: number,
  sharedBytes: number,
): void {
  if (networkBytes + sharedBytes === 0) return;
  store.counters.add('network', networkBytes);
  store.counters.add('shared', sharedBytes);
  const { missReason = MISS_REASONS.unfinished } = request.statistics;
  const amounts = store.history.of(hostOf(request), networkBytes > 0 ? missReason : '');
  amounts.requests++;
  amounts.networkBytes += networkBytes;
  amounts.sharedBytes += sharedBytes;
}

/** The host that was asked first, whichever mirror answered. */
function hostOf({ sources }: Counted): string {
  return sources[0]?.host ?? '';
}

/** Why an answer that has been delivered cost network bytes. It holds no figure, so misses can be added up by it. */
function reasonForMiss(store: Store, target: Target, answer: Stored | Relayed): string {
  if (answer.kind === 'relayed') return answer.reason;
  if (target.request.statistics.reused) return MISS_REASONS.newVersion;
  if (answer.basis !== 'downloaded') return MISS_REASONS.resumed;
  const { blob, size = 0 } = answer.body;
  if (store.space.isOversize(size)) return MISS_REASONS.oversize;
  if (!blob || target.attempt.fallback) return answer.reason;
  if (store.space.wasPushedOut(blob.sha256)) return MISS_REASONS.evicted;
  // Small files are many and often alike, and cost too little to be worth a look in the index.
  if (size <= SMALL_SIZE) return answer.reason;
  const earlier = store.entries
    .withBlob(blob.sha256, ENTRIES_COMPARED)
    .filter(({ response }) => response.receivedAt < target.attempt.startedAt)
    .map(({ url }) => parseUrl(url))
    .filter(({ href }) => href !== target.url.href);
  if (earlier.length === 0) return answer.reason;
  const isSamePath = (url: HttpUrl): boolean =>
    url.origin === target.url.origin && pathOf(url) === pathOf(target.url);
  return earlier.some(isSamePath) ? MISS_REASONS.otherQuery : MISS_REASONS.otherUrl;
}
