import { Hashes } from '../../formats/hashes.js';
import { byteLength } from '../../http/chunks.js';
import { isPayload, isRedirect } from '../../http/statuses.js';
import { pathOf, redactUrl } from '../../http/url.js';
import type { Answer, Stored } from '../messages/answer.js';
import { SMALL_SIZE, type Blob } from '../store/files/blob.js';
import { forgiveDisk } from '../store/index/best-effort.js';
import { algorithmsOf, contradictedClaim } from '../transfer/expectation.js';
import type { Redirect } from '../upstream/follow.js';
import { ArrivedBody } from './answers/blob-body.js';
import { relay } from './answers/relay.js';
import { reasonForDownload, storedAnswer } from './answers/stored-answer.js';
import { confirmByNotModified, confirmBySameVersion } from './bucket.js';
import { redirectBy, wasClaimed } from './claims.js';
import { downloadBody, recordDownload } from './download.js';
import { bodilessEntries, entriesFor, saveEntries, updateEntries } from './entries.js';
import { describedFiles } from './metalinks.js';
import { firstRequest, isSentAsIs, originRequest } from './origin-request.js';
import { arrivalOf, askOrigin, learnFromHead } from './origin-response.js';
import type { CacheParts } from './parts.js';
import { revalidated } from './revalidation.js';
import { nextForm } from './rules/request-forms.js';
import { isAnswer, isMetalinkToRead } from './rules/responses.js';
import { select } from './selection.js';
import type { Arrival, OriginRequest, OriginResponse, RequestForm, Target } from './target.js';
import { withoutBody } from './without-body.js';

/** A larger body is not held in memory while it is hashed and written. */
const MAX_PUT_BYTES = 2 * 1024 * 1024;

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
    .catch(forgiveDisk);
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
