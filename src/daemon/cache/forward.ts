import { SemelError } from '../../errors.js';
import type { FileDescription } from '../../formats/description.js';
import { parseMetalink } from '../../formats/metalink/parse.js';
import { fieldValue } from '../../http/fields.js';
import { isRedirect } from '../../http/statuses.js';
import { redactUrl, type HttpUrl } from '../../http/url.js';
import type { ClaimingResponse, Statement } from '../claims/claim-source.js';
import { claimInLine, MAX_CHECKSUM_LINE, type ClaimSources } from '../claims/claim-sources.js';
import type { CacheRequest } from '../messages/request.js';
import { redirectTarget } from '../upstream/redirects.js';
import type { Reply } from '../upstream/reply.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Hop, Received } from './hop.js';
import type { OriginRequest } from './plan.js';
import { followsRedirects } from './rules/responses.js';

export const MAX_REDIRECT_BODY = 64 * 1024;
/** With another mirror to turn to, a silent one is given this long at first. */
const IMPATIENT_MS = 5000;
/** What is only nice to know must not hold up the download for long. */
const SIDE_REQUEST_MS = 5000;

/** A response's head, with all that it takes to interpret it. */
export interface Response extends Received {
  /** The request that it answers. */
  sent: OriginRequest;
  /** What it says of the file. */
  statement: Statement;
  /** Its status as an error, with a hint that fits the login and the proxy that were tried. */
  failure?: Error;
}

/** Asks origins, and decides nothing. */
export class Forwarder {
  readonly #upstream: Upstream;
  readonly #claimSources: ClaimSources;

  constructor(upstream: Upstream, claimSources: ClaimSources) {
    this.#upstream = upstream;
    this.#claimSources = claimSources;
  }

  /** The caller closes the reply. */
  send({ url, request, attempt }: Hop, { method, fields }: OriginRequest): Promise<Reply> {
    const { requester, signal, policy } = request;
    const timeoutMs = attempt.hasAlternative && !attempt.isRetry ? IMPATIENT_MS : undefined;
    const unqueued = !policy.patient;
    return this.#upstream.send({ url, requester, signal, method, fields, timeoutMs, unqueued });
  }

  async responseOf(hop: Hop, sent: OriginRequest, reply: Reply): Promise<Response> {
    const { url, head, credentialed } = reply;
    const { request } = hop;
    const unread = { url, head, sent, credentialed, statement: { claims: [] } };
    // A redirect that the client follows is read, and learnt from, by the front end.
    if (isRedirect(head) && !followsRedirects(hop)) return unread;
    if (head.status >= 400) return { ...unread, failure: reply.failure() };
    const needsBody =
      isRedirect(head) && sent.method === 'GET' && fieldValue(head.fields, 'repr-digest');
    const body = needsBody
      ? await reply.bytes(MAX_REDIRECT_BODY, request.signal).catch(() => undefined)
      : undefined;
    return { ...unread, statement: await this.statementOf(request, { url, head, body }) };
  }

  /** Some redirectors give the hash only to those who ask for it separately. */
  async statementOf(request: CacheRequest, response: ClaimingResponse): Promise<Statement> {
    if (request.policy.ignoresDigestHeaders) return { claims: [] };
    const statement = this.#claimSources.ofResponse(response);
    if (!statement.checksumAt || request.policy.offline) return statement;
    const line = await this.#sideRequest(request, statement.checksumAt, (reply, signal) =>
      reply.bytes(MAX_CHECKSUM_LINE, signal),
    );
    return { ...statement, claims: [...claimInLine(line?.toString() ?? ''), ...statement.claims] };
  }

  async metalinkAt(request: CacheRequest, url: HttpUrl): Promise<FileDescription[]> {
    return (await this.#sideRequest(request, url, readMetalink)) ?? [];
  }

  /** Reads something that the download can do without. Undefined if it cannot be had. */
  async #sideRequest<T>(
    request: CacheRequest,
    location: HttpUrl,
    read: (reply: Reply, signal: AbortSignal) => Promise<T>,
  ): Promise<T | undefined> {
    const { requester } = request;
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), SIDE_REQUEST_MS);
    const signal = AbortSignal.any([request.signal, patience.signal]);
    try {
      for (let url = location, count = 0; ; count++) {
        const reply = await this.#upstream.send({ url, requester, signal, unqueued: true });
        try {
          if (!isRedirect(reply.head))
            return reply.head.status === 200 ? await read(reply, signal) : undefined;
          url = redirectTarget(reply.head, { from: url, count, mayDowngrade: false });
        } finally {
          reply.close();
        }
      }
    } catch (error) {
      if (request.signal.aborted || !(error instanceof SemelError || patience.signal.aborted))
        throw error;
      return undefined;
    } finally {
      clearTimeout(timer);
    }
  }
}

export function readMetalink(reply: Reply, signal: AbortSignal): Promise<FileDescription[]> {
  async function* chunks(): AsyncGenerator<Buffer> {
    for await (const batch of reply.batches(signal)) yield* batch;
  }
  return parseMetalink(chunks(), redactUrl(reply.url.href));
}
