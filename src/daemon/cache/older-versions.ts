import { statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { orNothing } from '../../errors.js';
import { printable } from '../../formats/printable.js';
import { byNearnessTo } from '../../formats/versioned-name.js';
import { MAX_ZSYNC_BYTES, parseZsync, type Zsync } from '../../formats/zsync.js';
import { lastSegment, parseUrl, pathOf, type HttpUrl } from '../../http/url.js';
import type { Blob } from '../store/files/blob.js';
import { bestEffort } from '../store/index/best-effort.js';
import { MIN_VERSIONED_BYTES, type VersionRow } from '../store/index/versions.js';
import type { DeltaSources } from '../transfer/delta/delta.js';
import type { OlderVersion } from '../transfer/delta/older-file.js';
import { checkOfCopies, NO_CLAIMS, ownClaims } from '../transfer/expectation.js';
import { httpSource } from '../transfer/sources/http-source.js';
import { NO_REQUESTS } from '../transfer/sources/retry-budget.js';
import { readDocument } from './metalinks.js';
import type { CacheParts } from './parts.js';
import { namesMetalink } from './rules/responses.js';
import type { Target } from './target.js';
import { maySee, needsAuthorization } from './visibility.js';

/** Which held files may be older versions of a download, and where its zsync control file is. */

const ZIP_NAME =
  /\.(zip|jar|war|ear|aar|whl|egg|apk|aab|ipa|nupkg|vsix|xpi|crx|msix|appx|jmod|pyz)$/i;
/** Any change shifts all that follows it in these, so nobody publishes a `.zsync` for them. */
const SOLID_NAME = /\.(u?deb|rpm|xz|txz|zst|bz2|7z|conda|crate|gem|tgz)$/i;
/** For a smaller file, asking whether it has a `.zsync` costs more than is to be expected of one. */
const WORTH_ASKING_FOR_ZSYNC = 4 * 1024 * 1024;
/** Of the file's size. Real ones have 0.2% to 1.6%, and two in vain must cost under 5%. */
const MAX_ZSYNC_SHARE = 0.02;
const ZSYNC_PATIENCE_MS = 5000;
const MAX_COMPARED = 3;

/** An older version, before it is opened. */
export type Candidate = { name: string; size: number } & (
  { path: string } | Pick<VersionRow, 'blob' | 'origin' | 'selfClaimed'>
);

/** Whether to ask for only the first bytes, since a download may then do without most of the others. */
export function expectsDelta(cache: CacheParts, target: Target): boolean {
  if (checkOfCopies(target.file.expectation)) return candidatesFor(cache, target).length > 0;
  const { seed } = target.request;
  // The response may bring the digest, if the last version's did.
  return candidatesFor(cache, target).some((one) =>
    'path' in one ? one.path === seed : one.selfClaimed && one.origin === target.url.origin,
  );
}

/** Undefined unless there is an older version, and a digest to check the result by. */
export function deltaSourcesFor(cache: CacheParts, target: Target): DeltaSources | undefined {
  const { request, file } = target;
  const { seed, zsync, statistics } = request;
  if (!checkOfCopies(file.expectation)) return undefined;
  const candidates = candidatesFor(cache, target);
  if (candidates.length === 0) return undefined;
  return {
    open: async () => (await Promise.all(candidates.map((one) => open(cache, target, one)))).flat(),
    zsync: async (size, signal) => {
      if (zsync === undefined) return zsyncBeside(cache, target, size, signal);
      return parseZsync(typeof zsync === 'string' ? await readFile(zsync) : zsync, 'it');
    },
    hasZsync: zsync !== undefined,
    needsNoFirstBytes:
      request.policy.patient &&
      file.expectation.size !== undefined &&
      request.rangesAt === target.url.origin,
    isAskedFor: seed !== undefined,
    statistics,
  };
}

/** Lets later versions find a file that has been downloaded. */
export function recordVersion(
  { store, now }: CacheParts,
  target: Target,
  { sha256, size }: Blob,
): void {
  const { request, file, attempt } = target;
  if (request.seed !== undefined && !checkOfCopies(file.expectation))
    request.statistics.warn(
      'the seed was not used: that takes a SHA-256 or SHA-512 of the file, or its .zsync',
    );
  if (size < MIN_VERSIONED_BYTES || request.requester.network.insecure) return;
  const selfClaimed = file.isSelfClaimed && file.announced !== undefined;
  const { origin } = selfClaimed ? target.url : attempt.source;
  for (const name of namesOf(target))
    bestEffort(() =>
      store.versions.record({
        blob: sha256,
        origin,
        name,
        selfClaimed,
        seenAt: now(),
        reused: request.statistics.reused,
      }),
    );
}

/** Best first. */
function candidatesFor({ store }: CacheParts, target: Target): Candidate[] {
  const { request, file, rule, attempt } = target;
  const { policy, requester, seed, localCopy, zsync } = request;
  const isWanted = rule.delta && requester.network.delta !== false && !attempt.keepsChanging;
  const isWhole = !request.ranges && !policy.headOnly && !policy.passThrough;
  const isLarge = (file.expectation.size ?? Infinity) >= MIN_VERSIONED_BYTES;
  if (!isWanted || !isWhole || !isLarge || needsAuthorization(target)) return [];
  if (file.shared?.blob || namesMetalink(target)) return [];
  if (seed !== undefined) return localFile(seed);

  const names = namesOf(target);
  const leastSize =
    zsync !== undefined || names.some((name) => ZIP_NAME.test(name))
      ? MIN_VERSIONED_BYTES
      : names.some((name) => SOLID_NAME.test(name))
        ? Infinity
        : WORTH_ASKING_FOR_ZSYNC;
  if (leastSize === Infinity || (file.expectation.size ?? Infinity) < leastSize) return [];

  const rows = names.flatMap((name) => store.versions.namedLike(name));
  if (rows.length === 0 && localCopy === undefined) return [];
  const nearness = byNearnessTo(names[0] ?? '');
  const isForeign = (row: VersionRow): number => Number(!isOfOwnHost(target, row));
  const isLast = ({ blob }: VersionRow): number => Number(blob === attempt.fallback?.blob);
  rows.sort(
    (a, b) => nearness(a.name, b.name) || isForeign(a) - isForeign(b) || isLast(b) - isLast(a),
  );
  const check = checkOfCopies(file.expectation);
  // Were the very blob that the digest names allowed to answer, it would have done so already.
  const named = check && store.blobs.resolve(check);
  const held = new Map<string, Candidate>();
  for (const row of rows) {
    const blob = store.files.blob(row.blob);
    if (blob && !held.has(blob.id) && blob.id !== named && mayCopyFrom(target, row, blob))
      held.set(blob.id, { ...row, size: blob.size });
  }
  const output = localCopy === undefined ? [] : localFile(localCopy);
  return [...output, ...held.values()]
    .filter(({ size }) => size >= leastSize)
    .slice(0, MAX_COMPARED);
}

/** The ranges that are asked for tell a server what the cache holds. */
function mayCopyFrom(target: Target, row: VersionRow, blob: { private: boolean }): boolean {
  const { expectation } = target.file;
  if (!maySee(target, blob)) return false;
  if (blob.private) return target.isPrivate && isOfOwnHost(target, row);
  const hasOnlyForeignHash =
    expectation.hint !== undefined && ownClaims(expectation.claims).length === 0;
  return !hasOnlyForeignHash || isOfOwnHost(target, row);
}

function isOfOwnHost({ url, attempt }: Target, { origin }: { origin: string }): boolean {
  return origin === url.origin || origin === attempt.source.origin;
}

function namesOf({ url, attempt, referrer, file }: Target): string[] {
  const first = lastSegment(referrer?.url ?? attempt.source);
  return [...new Set([file.name === undefined ? first : basename(file.name), lastSegment(url)])];
}

function localFile(path: string): Candidate[] {
  const stats = orNothing(() => statSync(path));
  return stats?.isFile() ? [{ name: basename(path), path, size: stats.size }] : [];
}

async function open(
  { store }: CacheParts,
  target: Target,
  candidate: Candidate,
): Promise<OlderVersion[]> {
  const { size } = candidate;
  const name = printable(candidate.name);
  // Someone else's digest must not make bytes from elsewhere into this URL's response.
  const speaksForUrl =
    target.file.announced !== undefined ||
    ('origin' in candidate && isOfOwnHost(target, candidate));
  if ('path' in candidate) {
    const segments = [{ start: 0, end: size, path: candidate.path }];
    return [{ name, size, segments, speaksForUrl, release: () => undefined }];
  }
  const blob = await store.blobs.lease(candidate.blob);
  return blob
    ? [{ name, size, segments: blob.segments, speaksForUrl, release: () => blob.release() }]
    : [];
}

/** Redirectors make one at the file's URL, and mirrors have one beside the file. */
async function zsyncBeside(
  cache: CacheParts,
  target: Target,
  size: number,
  signal: AbortSignal,
): Promise<Zsync | undefined> {
  const { requester } = target.request;
  // Some servers answer any path with the file itself, so no more than this is asked for.
  const limit = Math.min(MAX_ZSYNC_BYTES, Math.floor(MAX_ZSYNC_SHARE * size));
  const span = { start: 0, end: limit };
  const places = new Map([target.attempt.source, target.url].map((url) => [url.href, url]));
  for (const beside of places.values()) {
    const url = zsyncUrlOf(beside);
    const source = httpSource(cache.upstream, {
      url,
      requester,
      private: false,
      retry: NO_REQUESTS,
      versionOf: () => '',
    });
    const asked = { url, span, ifRange: undefined, expectation: NO_CLAIMS, signal };
    try {
      const { reply } = await source.open({
        ...asked,
        timeoutMs: ZSYNC_PATIENCE_MS,
        onRedirect: () => undefined,
      });
      return parseZsync(await readDocument(cache, target, reply, { limit, signal }), 'it');
    } catch {
      signal.throwIfAborted();
    }
  }
  return undefined;
}

function zsyncUrlOf(url: HttpUrl): HttpUrl {
  const path = pathOf(url);
  return parseUrl(`${url.origin}${path}.zsync${url.target.slice(path.length)}`);
}
