import { createHash } from 'node:crypto';
import { SemelError } from '../../errors.js';
import { claimLocation, claimsInResponse } from '../../formats/carriers.js';
import type { Claim } from '../../formats/description.js';
import { nodeHashName, tryParseDigest } from '../../formats/digest.js';
import { parseLinks } from '../../formats/links.js';
import { fieldValue } from '../../http/fields.js';
import { isRedirect } from '../../http/statuses.js';
import type { HttpUrl } from '../../http/url.js';
import type { CacheRequest } from '../messages/request.js';
import { follow, Redirect } from '../upstream/follow.js';
import type { Reply } from '../upstream/reply.js';
import type { Requester } from '../upstream/requester.js';
import type { Upstream } from '../upstream/upstream.js';
import { NO_STATEMENT, type ClaimingResponse, type Statement } from './statement.js';

export const MAX_REDIRECT_BODY = 64 * 1024;
const MAX_CHECKSUM_LINE = 4096;
/** The timeout of an optional request, which must not hold up the download for long. */
const SIDE_REQUEST_MS = 5000;

/** What the head of a redirect or of a file says: the digests of formats/carriers.ts, and RFC 6249's links. */
export async function statementOf(
  upstream: Upstream,
  request: CacheRequest,
  response: ClaimingResponse,
): Promise<Statement> {
  if (request.policy.ignoresDigestHeaders) return NO_STATEMENT;
  const { head, url } = response;
  const claims = claimsInResponse(head, url)
    .filter((claim) => !claim.tentative || isOfTarget(claim, response))
    .map(({ algorithm, hex, author }): Claim => ({ algorithm, hex, author }));
  const { mirrors, metalink } = parseLinks(head.fields, url);
  // Some redirectors give the hash only to those who ask for it separately.
  const checksumAt = claimLocation(head, url);
  if (checksumAt && !request.policy.offline) {
    const line = await readOptional(upstream, request, checksumAt, (reply, signal) =>
      reply.bytes(MAX_CHECKSUM_LINE, signal),
    );
    const digest = tryParseDigest(line?.toString().trim().split(/\s/, 1)[0] ?? '');
    if (digest) claims.unshift({ ...digest, author: 'header' });
  }
  return { claims, mirrors, metalink, checksumAt };
}

/** RFC 9530 lets a redirect's Repr-Digest be that of its own little body. */
function isOfTarget({ algorithm, hex }: Claim, { head, body }: ClaimingResponse): boolean {
  if (!body) return fieldValue(head.fields, 'content-length') === '0';
  return createHash(nodeHashName(algorithm)).update(body).digest('hex') !== hex;
}

/** Reads something that the download can do without. Undefined if it cannot be had. */
export async function readOptional<T>(
  upstream: Upstream,
  request: CacheRequest,
  url: HttpUrl,
  read: (reply: Reply, signal: AbortSignal) => Promise<T>,
): Promise<T | undefined> {
  const { requester } = request;
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), SIDE_REQUEST_MS);
  const signal = AbortSignal.any([request.signal, timeout.signal]);
  try {
    return await readFollowing(upstream, { url, requester, signal }, async (reply) =>
      reply.head.status === 200 ? read(reply, signal) : undefined,
    );
  } catch (error) {
    if (request.signal.aborted || !(error instanceof SemelError || timeout.signal.aborted))
      throw error;
    return undefined;
  } finally {
    clearTimeout(timer);
  }
}

/** A GET that bypasses the cache and the host's queue. `read` gets the reply at the end of any redirects. */
export function readFollowing<T>(
  upstream: Upstream,
  request: { url: HttpUrl; requester: Requester; signal: AbortSignal },
  read: (reply: Reply) => Promise<T>,
): Promise<T> {
  return follow<T>(request.url, async (url) => {
    const reply = await upstream.send({ ...request, url, unqueued: true });
    try {
      return isRedirect(reply.head) ? new Redirect(reply.head, false) : await read(reply);
    } finally {
      reply.close();
    }
  });
}
