import { fieldValue } from '../../http/fields.js';
import { isPayload, isRedirect } from '../../http/statuses.js';
import { redactUrl } from '../../http/url.js';
import { MAX_REDIRECT_BODY, statementOf } from '../claims/responses.js';
import { NO_STATEMENT, type Statement } from '../claims/statement.js';
import { NO_CLAIMS } from '../transfer/expectation.js';
import { place } from '../transfer/verifying/placement.js';
import type { Reply } from '../upstream/reply.js';
import { addResponseClaims, hasStrongClaim } from './claims.js';
import type { CacheParts } from './parts.js';
import { followsRedirects, isOtherThanFile } from './rules/responses.js';
import { isPageInPlaceOfFile, judgeStorability } from './rules/storability.js';
import { versionOf } from './rules/versions.js';
import type { Arrival, OriginRequest, OriginResponse, Target } from './target.js';
import { notePrivacyOf } from './visibility.js';

/** With another mirror to turn to, a silent one is given this long at first. */
const IMPATIENT_MS = 5000;

/** Sends one request, and reads the head of its response. The caller closes the reply. */
export async function askOrigin(
  cache: CacheParts,
  target: Target,
  sent: OriginRequest,
): Promise<OriginResponse> {
  const { url, request, attempt } = target;
  const { requester, signal, policy } = request;
  const { method, fields } = sent;
  const isImpatient = attempt.hasAlternative && !attempt.isRetry;
  const timeoutMs = isImpatient
    ? cache.upstream.hosts.of(url.origin).stretch(IMPATIENT_MS)
    : undefined;
  const unqueued = !policy.patient;
  const reply = await cache.upstream.send({
    url,
    requester,
    signal,
    method,
    fields,
    timeoutMs,
    unqueued,
  });
  try {
    const statement = await statementIn(cache, target, sent, reply);
    return {
      url: reply.url,
      head: reply.head,
      credentialed: reply.credentialed,
      sent,
      reply,
      statement,
    };
  } catch (error) {
    reply.close();
    throw error;
  }
}

export function arrivalOf(cache: CacheParts, target: Target, response: OriginResponse): Arrival {
  const { url, head, credentialed, sent, reply, statement } = response;
  const version = versionOf(target, response);
  const storage = judgeStorability(target, response, cache.now());
  return {
    url,
    head,
    credentialed,
    sent,
    reply,
    statement,
    version,
    storage,
    placement: place(head, url),
  };
}

async function statementIn(
  cache: CacheParts,
  target: Target,
  sent: OriginRequest,
  reply: Reply,
): Promise<Statement> {
  const { url, head } = reply;
  const { request } = target;
  // A redirect that the client follows is read, and learnt from, by the front end.
  if (head.status >= 400 || (isRedirect(head) && !followsRedirects(target))) return NO_STATEMENT;
  const needsBody =
    isRedirect(head) && sent.method === 'GET' && fieldValue(head.fields, 'repr-digest');
  const body = needsBody
    ? await reply.bytes(MAX_REDIRECT_BODY, request.signal).catch(() => undefined)
    : undefined;
  return statementOf(cache.upstream, request, { url, head, body });
}

/** Notes what the head of an answer says of the file, and of who may have it. */
export function learnFromHead(target: Target, response: OriginResponse): void {
  const { request, file } = target;
  const { head, statement, sent } = response;
  file.isSelfClaimed = !hasStrongClaim(target);
  // A claim is about the file, never about the body of a redirect, an error or a Metalink.
  if (isPayload(head) && !isOtherThanFile(target, head, sent)) addResponseClaims(target, statement);
  else [file.expectation, file.announced, file.outranked] = [NO_CLAIMS, undefined, []];
  if (isPayload(head)) notePrivacyOf(target, response);
  if (file.expectation.claims.length === 0 && isPageInPlaceOfFile(response))
    request.statistics.warn(
      `${redactUrl(response.url.href)} answered with what looks like a web page, not the file`,
    );
}
