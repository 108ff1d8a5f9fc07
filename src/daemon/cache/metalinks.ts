import { hasCode } from '../../errors.js';
import type { FileDescription } from '../../formats/description.js';
import { parseMetalink } from '../../formats/metalink/parse.js';
import { noMirrors } from '../../formats/metalink/refusal.js';
import { orderMirrors } from '../../formats/mirror-order.js';
import { parseUrl, redactUrl } from '../../http/url.js';
import type { Described } from '../messages/answer.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import {
  contradictedClaim,
  mismatch,
  withClaims,
  type Expectation,
} from '../transfer/expectation.js';
import type { Reply } from '../upstream/reply.js';
import { namesMetalink } from './rules/responses.js';
import type { RequestForm, Target } from './target.js';

/**
 * The files of the Metalink that a URL has answered with. One that is of no use may have come only
 * because we offered to take one. Nothing is returned then, and the URL is asked without the offer.
 */
export async function describedFiles(
  target: Target,
  form: RequestForm,
  reply: Reply,
): Promise<Described | undefined> {
  const mayAskAgain = !form.withoutMetalink && !namesMetalink(target);
  const files = await readMetalink(reply, target.request.signal).catch((error: unknown) => {
    if (mayAskAgain && hasCode(error, 'bad-metalink')) return [];
    throw error;
  });
  if (mayAskAgain && !files.some(({ mirrors }) => mirrors.length > 0)) return undefined;
  return { kind: 'described', files: files.map((file) => asServed(target, file)) };
}

export function readMetalink(reply: Reply, signal: AbortSignal): Promise<FileDescription[]> {
  async function* chunks(): AsyncGenerator<Buffer> {
    for await (const batch of reply.batches(signal)) yield* batch;
  }
  return parseMetalink(chunks(), redactUrl(reply.url.href));
}

/** The request for the file that a Metalink describes. What the user said applies to that file. */
export function requestForFile(request: CacheRequest, file: FileDescription): CacheRequest {
  const given = request.expectation ?? { claims: [] };
  const contradicted = contradictedClaim(given, file.digests);
  if (contradicted) throw mismatch(contradicted, 'the Metalink says', file.digests);
  const listed = orderMirrors(file.mirrors, request.location).map(({ url }) => parseUrl(url));
  const sources = [...listed, ...request.sources.filter((source) => source !== request.url)];
  if (sources.length === 0) throw noMirrors(file.name, file.skippedSchemes);
  return {
    ...withPolicy(request, { mirrorLists: 'ignore' }),
    sources,
    name: file.name,
    private: file.private,
    described: file,
    expectation: describedBy(given, file),
  };
}

export function describedBy(
  given: Expectation,
  { digests, size, pieces, alternates }: FileDescription,
): Expectation {
  // An older version is not what someone who typed a digest wants.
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

/** A file is as private as its Metalink, and does not leave https unless a hash vouches for it. */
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
