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
import { firstRequest, originRequest } from './origin-request.js';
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
import {
  isSentAsIs,
  type Arrival,
  type OriginRequest,
  type OriginResponse,
  type RequestForm,
  type Target,
} from './target.js';
import { notePrivacyOf } from './visibility.js';
import { withoutBody } from './without-body.js';

/** A larger body is not held in memory while it is hashed and written. */
const MAX_PUT_BYTES = 2 * 1024 * 1024;
/** If there is another mirror to try, a first request waits only this long for its headers. */
const IMPATIENT_MS = 5000;

/** Undefined if the response has shown that the shared tier has the file. The caller then looks again. */
type Outcome = Answer | Redirect | undefined;

/**
 * Asks the origin, and stores what it sends. A small file takes this way: `ask` sends the request and
 * looks at the status, `receive` chooses what to do with the body, and `storeSmallBody` commits it.
 *
 * `firstRequest` builds the headers and takes the cache lock, which `get` releases.
 */
export function miss(cache: CacheParts, target: Target): Promise<Outcome> {
  return ask(cache, target, firstRequest(cache, target));
}

async function ask(cache: CacheParts, target: Target, sent: OriginRequest): Promise<Outcome> {
  const response = await askOrigin(cache, target, sent);
  const { head, reply } = response;
  // For a server that needs another form of the request. No form is tried twice, so this ends.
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
    // A redirect to follow, or an error.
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
    // A download or a relay that has taken the reply closes it itself.
    if (!reply.isTaken) reply.close();
  }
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
    const { head, credentialed } = reply;
    return { url, head, credentialed, sent, reply, statement };
  } catch (error) {
    reply.close();
    throw error;
  }
}

/** Handles a response that the client will get. Undefined after a HEAD, if the body is needed after all. */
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

  // As in `answerAt`, a step that gives no answer has waited, so the store is looked at again.
  for (;;) {
    const shortcut = withoutBody(cache, target, arrival);
    let answer: Answer | undefined;
    if (shortcut) answer = await shortcut;
    else if (sent.method === 'HEAD') return undefined;
    else if (isSmall(cache, target, arrival)) answer = await storeSmallBody(cache, target, arrival);
    else answer = await downloadBody(cache, target, arrival);
    if (answer) return answer;
  }
}

/** Whether the body can skip the machinery for resuming, sharing and pacing a download. */
function isSmall(cache: CacheParts, target: Target, arrival: Arrival): boolean {
  const { request, file } = target;
  const { head, reply, storage, placement, version } = arrival;
  const { isWhole, size = Infinity, coding } = placement;
  if (!isPayload(head) || !storage.store || !isWhole || size > MAX_PUT_BYTES || coding)
    return false;
  // `storeSmallBody` has tried already.
  if (reply.wasPeekedAt) return false;
  if (request.ranges || file.expectation.pieces || cache.pacing.slows(request)) return false;
  return !select(cache, target, version).partial;
}

/**
 * Reads the body into memory, verifies it, and commits it together with its entry. Undefined if it is
 * slow to arrive, has the wrong digest or cannot be written. The bytes are then still in the reply,
 * and `downloadBody` deals with them.
 */
async function storeSmallBody(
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
  // Free the connection, and let a batch start its next file, while this one waits for the disk.
  reply.release();
  const mayWait =
    request.onReceived !== undefined && size <= SMALL_SIZE && !cache.store.space.isDiskTight;
  if (mayWait) request.onReceived();

  const options = {
    digests,
    private: target.isPrivate,
    claimed: wasClaimed(target),
    mayWait,
    yields: request.policy.yields,
  };
  const blob = await cache.store.promotion
    .put(bytes, options, (stored) => saveEntriesOf(cache, target, arrival, stored))
    .catch(ignoreDiskError);
  if (!blob) return undefined;

  request.statistics.count(redactUrl(redirects > 0 ? url.origin + pathOf(url) : url.href), size);
  const reason = reasonForDownload(target);
  const body = new ArrivedBody(blob, bytes);
  return storedAnswer(target, { basis: 'downloaded', reason, body, head, heldBefore: [] });
}

/** Makes the URL lead to the blob. It runs inside the transaction that commits the blob. */
function saveEntriesOf(cache: CacheParts, target: Target, arrival: Arrival, blob: Blob): void {
  const entries = entriesFor(target, arrival, { version: arrival.version, blob: blob.sha256 });
  saveEntries(cache, entries);
  const hasOwnEntry = entries.some(({ response }) => !response.via);
  recordDownload(cache, target, blob, [arrival], hasOwnEntry ? [] : [arrival]);
}

function arrivalOf(cache: CacheParts, target: Target, response: OriginResponse): Arrival {
  const { url, head, credentialed, sent, reply, statement } = response;
  const version = versionOf(target, response);
  const storage = judgeStorability(target, response, cache.now());
  const placement = place(head, url);
  return { url, head, credentialed, sent, reply, statement, version, storage, placement };
}

/** The digests and mirrors that a response announces. */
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

/** Serves the entry that a 304 has confirmed (RFC 9111 §4.3.4). Undefined if its body is damaged or incomplete. */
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
