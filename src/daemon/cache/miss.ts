import { Hashes } from '../../formats/hashes.js';
import { byteLength } from '../../http/chunks.js';
import { fieldValue } from '../../http/fields.js';
import { isPayload, isRedirect } from '../../http/statuses.js';
import { pathOf, redactUrl } from '../../http/url.js';
import { MAX_REDIRECT_BODY, statementOf } from '../claims/responses.js';
import { NO_STATEMENT, type Statement } from '../claims/statement.js';
import type { Answer, Stored } from '../messages/answer.js';
import { SMALL_SIZE, type Blob } from '../store/files/blob.js';
import { ignoreDiskError } from '../store/index/best-effort.js';
import type { Entry } from '../store/index/entries.js';
import { algorithmsOf, contradictedClaim, NO_CLAIMS } from '../transfer/expectation.js';
import { place } from '../transfer/verifying/placement.js';
import type { Redirect } from '../upstream/follow.js';
import type { Reply } from '../upstream/reply.js';
import { ArrivedBody } from './answers/blob-body.js';
import { relay } from './answers/relay.js';
import { reasonForDownload, storedAnswer } from './answers/stored-answer.js';
import { confirmByNotModified, confirmBySameVersion } from './bucket.js';
import { addResponseClaims, hasStrongClaim, redirectBy, wasClaimed } from './claims.js';
import { downloadBody, fromSelectedPartial, recordDownload } from './download.js';
import { bodilessEntries, entriesFor, freshen, saveEntries, updateEntries } from './entries.js';
import { actOnStored, serveBlob } from './held.js';
import { describedFiles } from './metalinks.js';
import { firstRequest, isSentAsIs, originRequest } from './origin-request.js';
import type { CacheParts } from './parts.js';
import { nextForm } from './rules/request-forms.js';
import {
  followsRedirects,
  isAnswer,
  isMetalinkToRead,
  isOtherThanFile,
} from './rules/responses.js';
import { isPageInPlaceOfFile, judgeStorability } from './rules/storability.js';
import { versionOf } from './rules/versions.js';
import { select, withBody } from './selection.js';
import type { Arrival, OriginRequest, OriginResponse, RequestForm, Target } from './target.js';
import { notePrivacyOf } from './visibility.js';
import { withoutBody } from './without-body.js';

/** A larger body is not held in memory while it is hashed and written. */
const MAX_PUT_BYTES = 2 * 1024 * 1024;
/** With another mirror to turn to, a silent one is given this long at first. */
const IMPATIENT_MS = 5000;

/** Nothing, if the response has shown where else the file can be had, so that the caller looks again. */
type Outcome = Answer | Redirect | undefined;

/** Asks the origin, while requests that would ask the same wait for its answer. */
export function miss(cache: CacheParts, target: Target): Promise<Outcome> {
  return ask(cache, target, firstRequest(cache, target));
}

async function ask(cache: CacheParts, target: Target, sent: OriginRequest): Promise<Outcome> {
  const response = await askOrigin(cache, target, sent);
  const { head, reply } = response;
  // Each form of request is tried once at most, so this ends.
  const askAgain = (form: RequestForm): Promise<Outcome> => {
    reply.close();
    return ask(cache, target, originRequest(cache, target, form));
  };

  try {
    const otherForm = nextForm(target, response, cache.now());
    if (otherForm) return await askAgain(otherForm);

    if (head.status === 304 && sent.validates) {
      const confirmed = await revalidated(cache, target, response, sent.validates);
      return confirmed ?? (await askAgain({ ...sent.form, ignoresHeld: !sent.validates.blob }));
    }
    if (head.status === 304 && sent.confirms) {
      confirmByNotModified(target, sent.confirms, response);
      return undefined;
    }
    if (!isAnswer(target, head, cache.now())) {
      updateEntries(cache, bodilessEntries(target, response, cache.now()));
      if (!isRedirect(head)) throw reply.failure();
      return redirectBy(target, head, response.statement);
    }
    if (isMetalinkToRead(target, head)) {
      const described = await describedFiles(cache, target, sent.form, reply);
      return described ?? (await askAgain({ breadth: 'missing', withoutMetalink: true }));
    }
    const answer = await receive(cache, target, response);
    return answer ?? (await askAgain({ ...sent.form, needsBody: true }));
  } finally {
    if (!reply.isTaken) reply.close();
  }
}

/**
 * For a response whose body is the answer. As in get.ts, it looks again after any wait. Nothing comes
 * of a HEAD, unless that shows the file to be held.
 */
async function receive(
  cache: CacheParts,
  target: Target,
  response: OriginResponse,
): Promise<Answer | undefined> {
  const { sent, reply } = response;
  learnFromHead(target, response);
  if (isSentAsIs(target)) return relay(cache, target, reply, 'passed through');
  const arrival = arrivalOf(cache, target, response);
  if (sent.confirms) confirmBySameVersion(target, sent.confirms, arrival);

  for (;;) {
    const spared = withoutBody(cache, target, arrival);
    if (!spared && sent.method === 'HEAD') return undefined;
    const answer = await (spared ??
      (isSmall(cache, target, arrival) ? storeAtOnce : downloadBody)(cache, target, arrival));
    if (answer) return answer;
  }
}

/** A body that arrives in a moment has nothing to resume, share or pace. */
function isSmall(cache: CacheParts, target: Target, arrival: Arrival): boolean {
  const { request, file } = target;
  const { head, reply, storage, placement, version } = arrival;
  const { isWhole, size = Infinity, coding } = placement;
  if (!isPayload(head) || !storage.store || !isWhole || size > MAX_PUT_BYTES || coding)
    return false;
  if (reply.wasPeekedAt || request.ranges || file.expectation.pieces || cache.pacing.slows(request))
    return false;
  return !select(cache, target, version).partial;
}

/**
 * Hashes the body in memory, and has it written once and committed with its entry. Bytes that are slow
 * to come, are wrong or cannot be stored are left in the reply, for a download.
 */
async function storeAtOnce(
  cache: CacheParts,
  target: Target,
  arrival: Arrival,
): Promise<Stored | undefined> {
  const { request, file, redirects } = target;
  const { url, head, reply } = arrival;
  const bytes = await reply.peek(request.signal);
  if (!bytes) return undefined;
  const hashes = new Hashes(algorithmsOf(file.expectation));
  for (const chunk of bytes) hashes.update(chunk);
  const digests = hashes.digests();
  if (contradictedClaim(file.expectation, digests)) return undefined;

  const size = byteLength(bytes);
  await cache.pacing.shareFor(request).carry(size, request.signal);
  // The connection, and a batch's turn, can go to the next file while this one waits for the commit.
  reply.release();
  const mayWait =
    request.onReceived !== undefined && size <= SMALL_SIZE && !cache.store.space.isDiskTight;
  if (mayWait) request.onReceived();

  const { yields } = request.policy;
  const options = {
    digests,
    private: target.isPrivate,
    claimed: wasClaimed(target),
    mayWait,
    yields,
  };
  const blob = await cache.store
    .put(bytes, options, (stored) => record(cache, target, arrival, stored))
    .catch(ignoreDiskError);
  if (!blob) return undefined;

  request.statistics.count(redactUrl(redirects > 0 ? url.origin + pathOf(url) : url.href), size);
  const [reason, body] = [reasonForDownload(target), new ArrivedBody(blob, bytes)];
  return storedAnswer(target, { basis: 'downloaded', reason, body, head, heldBefore: [] });
}

/** Runs inside the blob's commit. */
function record(cache: CacheParts, target: Target, arrival: Arrival, blob: Blob): void {
  const entries = entriesFor(target, arrival, { version: arrival.version, blob: blob.sha256 });
  saveEntries(cache, entries);
  const hasOwnEntry = entries.some(({ response }) => !response.via);
  recordDownload(cache, target, blob, [arrival], hasOwnEntry ? [] : [arrival]);
}

/** Sends one request, and reads the head of its response. The caller closes the reply. */
async function askOrigin(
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

function arrivalOf(cache: CacheParts, target: Target, response: OriginResponse): Arrival {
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
function learnFromHead(target: Target, response: OriginResponse): void {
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

/** For a 304 (RFC 9111 §4.3.4). Undefined if what it confirms turns out damaged, or of no use to this request. */
async function revalidated(
  cache: CacheParts,
  target: Target,
  response: OriginResponse,
  stored: Entry,
): Promise<Answer | Redirect | undefined> {
  let entry = freshen(cache, target, stored, response);
  const { response: head, version } = entry;
  if (!isOtherThanFile(target, stored.response))
    addResponseClaims(target, { claims: response.statement.claims });
  if (!isAnswer(target, head, cache.now())) return actOnStored(cache, target, head);

  if (!entry.blob) {
    // A download may have given the entry its blob while the origin was being asked.
    await cache.inFlight.closing([version]);
    entry = {
      ...entry,
      blob: cache.store.entries.under(entry.key).find((one) => one.version === version)?.blob,
    };
  }
  const why = { basis: 'revalidated', reason: 'the origin confirmed the cached copy' } as const;
  const selected = withBody(cache, target, entry);
  if (selected && entry.blob) return serveBlob(cache, target, { sha256: entry.blob, head, ...why });
  return selected && fromSelectedPartial(cache, target, selected, why);
}
