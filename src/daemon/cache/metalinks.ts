import { hasCode, SemelError } from '../../errors.js';
import type { FileDescription } from '../../formats/description.js';
import { safeSegment } from '../../formats/file-name.js';
import { parseMetalink } from '../../formats/metalink/parse.js';
import { noMirrors, orderMirrors } from '../../formats/mirror-order.js';
import { formatSize } from '../../formats/units.js';
import {
  describeZsync,
  MAX_ZSYNC_BYTES,
  parseZsync,
  withoutZsyncSuffix,
} from '../../formats/zsync.js';
import { readUpTo } from '../../http/chunks.js';
import { fieldValue } from '../../http/fields.js';
import { lastSegment, parseUrl, pathOf, redactUrl } from '../../http/url.js';
import type { Described } from '../messages/answer.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import { prepareScan } from '../transfer/delta/zsync-blocks.js';
import {
  contradictedClaim,
  mismatch,
  withClaims,
  type Expectation,
} from '../transfer/expectation.js';
import { chunksOf } from '../transfer/pass-through.js';
import type { Reply } from '../upstream/reply.js';
import type { CacheParts } from './parts.js';
import { namesMetalink, namesZsync } from './rules/responses.js';
import type { RequestForm, Target } from './target.js';

/**
 * The files of the Metalink that a URL has answered with. A useless Metalink may have come only
 * because our Accept header offered to take one. Undefined then, and the caller asks again without
 * the offer.
 */
export async function describedFiles(
  cache: CacheParts,
  target: Target,
  form: RequestForm,
  reply: Reply,
): Promise<Described | undefined> {
  if (namesZsync(target)) return describedByZsync(cache, target, reply);
  const mayAskAgain = !form.withoutMetalink && !namesMetalink(target);
  const files = await readMetalink(reply, target.request.signal).catch((error: unknown) => {
    if (mayAskAgain && hasCode(error, 'bad-metalink')) return [];
    throw error;
  });
  if (mayAskAgain && !files.some(({ mirrors }) => mirrors.length > 0)) return undefined;
  return { kind: 'described', files: files.map((file) => asServed(target, file)) };
}

/** If the .zsync cannot be read, the file that it is named after is downloaded whole. */
async function describedByZsync(
  cache: CacheParts,
  target: Target,
  reply: Reply,
): Promise<Described> {
  const { signal, statistics, expectation } = target.request;
  const plain = parseUrl(withoutZsyncSuffix(target.attempt.source.href));
  const name = safeSegment(lastSegment(plain)) ?? 'index.html';
  prepareScan();
  try {
    const zsync = await readDocument(cache, target, reply, { limit: MAX_ZSYNC_BYTES, signal });
    const file = describeZsync(parseZsync(zsync, redactUrl(reply.url.href)), name, reply.url);
    if (expectation?.claims.length) file.size = undefined;
    const hasRanges = fieldValue(reply.head.fields, 'accept-ranges') === 'bytes';
    const rangesAt = hasRanges ? reply.url.origin : undefined;
    return { kind: 'described', files: [asServed(target, file)], zsync, rangesAt };
  } catch (error) {
    if (!hasCode(error, 'bad-input')) throw error;
    statistics.warn(`${error.message}; ${name} is downloaded whole`);
    const mirrors = [{ url: plain.href, priority: 1 }];
    const file = { name, digests: [], alternates: [], mirrors, skippedSchemes: [] };
    return { kind: 'described', files: [asServed(target, file)] };
  }
}

/** Reads a body into memory without storing it. It is rate-limited and counted like a download. */
export async function readDocument(
  { pacing }: CacheParts,
  { request }: Target,
  reply: Reply,
  { limit, signal }: { limit: number; signal: AbortSignal },
): Promise<Buffer> {
  const shown = redactUrl(reply.url.origin + pathOf(reply.url));
  const chunks = chunksOf(reply, pacing.shareFor(request), {
    statistics: request.statistics,
    signal,
    throttle: pacing.throttleFor(request),
    source: shown,
  });
  try {
    const stated = Number(fieldValue(reply.head.fields, 'content-length'));
    const bytes = stated > limit ? undefined : await readUpTo(chunks, limit);
    if (bytes) return bytes;
  } finally {
    reply.close();
  }
  throw new SemelError('bad-input', `${shown} is over ${formatSize(limit)}`, {
    hint: "Fetch the file's own URL.",
  });
}

export function readMetalink(reply: Reply, signal: AbortSignal): Promise<FileDescription[]> {
  async function* chunks(): AsyncGenerator<Buffer> {
    for await (const batch of reply.batches(signal)) yield* batch;
  }
  return parseMetalink(chunks(), redactUrl(reply.url.href));
}

/** The request for the file that a Metalink describes. What the user said applies to that file. */
export function requestForFile(
  request: CacheRequest,
  file: FileDescription,
  { zsync, rangesAt }: Pick<Described, 'zsync' | 'rangesAt'> = {},
): CacheRequest {
  const given = request.expectation ?? { claims: [] };
  const contradicted = contradictedClaim(given, file.digests);
  if (contradicted)
    throw mismatch(contradicted, `the ${zsync ? '.zsync' : 'Metalink'} says`, file.digests);
  const listed = orderMirrors(file.mirrors, request.location).map(({ url }) => parseUrl(url));
  const sources = [...listed, ...request.sources.filter((source) => source !== request.url)];
  if (sources.length === 0) throw noMirrors(file.name, file.skippedSchemes);
  return {
    ...withPolicy(request, { mirrorLists: 'ignore' }),
    sources,
    name: file.name,
    private: file.private,
    described: file,
    zsync,
    rangesAt,
    expectation: describedBy(given, file),
  };
}

export function describedBy(
  given: Expectation,
  { digests, size, pieces, alternates }: FileDescription,
): Expectation {
  // Whoever gave a digest wants that version, so the Metalink's older alternates are dropped.
  const described = {
    ...given,
    size,
    pieces,
    alternates: given.claims.length > 0 ? [] : alternates,
  };
  return withClaims(
    described,
    digests.map((digest) => ({ ...digest, author: 'metalink' })),
  );
}

/** A file is as private as its Metalink. One from an https Metalink may use http mirrors only if it has a hash. */
function asServed(
  { url, file: { expectation }, request, isPrivate }: Target,
  file: FileDescription,
): FileDescription {
  const hasHash =
    file.digests.length > 0 || file.pieces !== undefined || expectation.claims.length > 0;
  const mayUseHttp =
    url.scheme === 'http' || hasHash || request.requester.network.allowDowngrade === true;
  const mirrors = file.mirrors.filter((mirror) => mayUseHttp || /^https:/i.test(mirror.url));
  const skipped = mirrors.length < file.mirrors.length ? ['http'] : [];
  return {
    ...file,
    mirrors,
    skippedSchemes: [...file.skippedSchemes, ...skipped],
    private: isPrivate,
  };
}
