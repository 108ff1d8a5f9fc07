import { SemelError } from '../../errors.js';
import { Hashes } from '../../formats/hashes.js';
import { parseCacheControl } from '../../http/cache-control.js';
import { byteLength } from '../../http/chunks.js';
import { fieldValue } from '../../http/fields.js';
import { isPayload, isRedirect } from '../../http/statuses.js';
import { pathOf, redactUrl } from '../../http/url.js';
import { MAX_REDIRECT_BODY, statementOf } from '../claims/responses.js';
import { NO_STATEMENT } from '../claims/statement.js';
import type { Answer, Stored } from '../messages/answer.js';
import { SMALL_SIZE, type Blob } from '../store/files/blob.js';
import { forgiveDisk } from '../store/index/best-effort.js';
import type { Entry } from '../store/index/entries.js';
import type { Store } from '../store/store.js';
import { algorithmsOf, contradictedClaim, NO_CLAIMS } from '../transfer/expectation.js';
import { isWebPage, place, type Placement } from '../transfer/verifying/placement.js';
import { vet } from '../transfer/verifying/vetting.js';
import { webPage } from '../upstream/failure.js';
import type { Redirect } from '../upstream/follow.js';
import type { Reply } from '../upstream/reply.js';
import { ArrivedBody } from './answers/blob-body.js';
import { relay } from './answers/relay.js';
import { reasonForDownload, storedAnswer } from './answers/stored-answer.js';
import { confirmByNotModified, confirmBySameVersion, insteadOfBody } from './bucket.js';
import {
  addLinkedMetalink,
  addResponseClaims,
  hasStrongClaim,
  redirectBy,
  wasClaimed,
} from './claims.js';
import { downloadBody, dryRun, fromEntrysPartial, recordDownload } from './download.js';
import { bodilessEntries, entriesFor, freshen, saveEntries, updateEntries } from './entries.js';
import {
  actOnStored,
  byDigest,
  byRecord,
  fromLocalCopy,
  proofAskedOf,
  serveBlob,
  type Hit,
} from './held.js';
import { describedFiles } from './metalinks.js';
import { expectsDelta } from './older-versions.js';
import { isSentAsIs, lockFor, originRequest } from './origin-request.js';
import type { CacheParts } from './parts.js';
import { nextForm } from './rules/request-forms.js';
import {
  followsRedirects,
  isAnswer,
  isMetalinkToRead,
  isOtherThanFile,
  nameIn,
  wholeHead,
} from './rules/responses.js';
import { isPageInPlaceOfFile, judgeStorability } from './rules/storability.js';
import { versionOf } from './rules/versions.js';
import {
  closingDownload,
  entriesAt,
  fallbackFor,
  select,
  usableBlob,
  withBody,
  type Selected,
} from './selection.js';
import type { OriginRequest, OriginResponse, RequestForm, Target } from './target.js';
import { mayBindByDigest, mustBeAuthorized, notePrivacyOf } from './visibility.js';

/** With another mirror to turn to, a silent one is given this long at first. */
const IMPATIENT_MS = 5000;
/** A larger body is not held in memory while it is hashed and written. */
const MAX_PUT_BYTES = 2 * 1024 * 1024;

/**
 * Asks the origin, while requests that would ask the same wait for its answer. It resolves to nothing
 * if the response has shown where else the file can be had, so that the caller looks again.
 */
export async function miss(
  cache: CacheParts,
  target: Target,
): Promise<Answer | Redirect | undefined> {
  const { url, request, attempt } = target;
  if (parseCacheControl(target.fields).has('only-if-cached'))
    throw new SemelError('not-cached', `${redactUrl(url.href)} is not cached`, {
      hint: 'Ask without only-if-cached.',
    });

  const doubt = proofAskedOf(cache, target);
  const goesByCache = !doubt && !isSentAsIs(target);
  let selected = goesByCache ? select(cache, target) : {};
  if (goesByCache) {
    attempt.fallback = fallbackFor(cache.store, target, selected);
    cache.locks.take(lockFor(target, selected), attempt);
  }

  let form: RequestForm | undefined = doubt && {
    breadth: 'missing',
    confirmsSize: doubt.proof === 'size' ? doubt.size : undefined,
  };
  for (;;) {
    const sent = originRequest(target, selected, form, !form && expectsDelta(cache, target));
    const { method, fields } = sent;
    const { requester, signal, policy } = request;
    const timeoutMs =
      attempt.hasAlternative && !attempt.isRetry
        ? cache.upstream.hosts.of(url.origin).stretch(IMPATIENT_MS)
        : undefined;
    const reply = await cache.upstream.send({
      url,
      requester,
      signal,
      method,
      fields,
      timeoutMs,
      unqueued: !policy.patient,
    });
    let answer: Answer | Redirect | undefined;
    try {
      const response = await readResponse(cache, target, sent, reply);
      const { head } = response;
      const now = cache.now();
      form = nextForm(target, response, now);
      if (form) {
        selected = goesByCache ? select(cache, target) : {};
      } else if (head.status === 304 && sent.validates) {
        answer = await revalidated(cache, target, response, sent.validates);
        // What the 304 confirmed may be damaged or of no use after all, and the file is then asked for anew.
        [form, selected] = [sent.form, !answer && sent.validates.blob ? select(cache, target) : {}];
      } else if (head.status === 304 && sent.confirms) {
        confirmByNotModified(target, sent.confirms, response);
        return undefined;
      } else if (!isAnswer(target, head, now)) {
        updateEntries(cache, bodilessEntries(target, response, now));
        if (!isRedirect(head)) throw reply.failure();
        return redirectBy(target, head, response.statement);
      } else if (isMetalinkToRead(target, head)) {
        answer = await describedFiles(cache, target, sent.form, reply);
        form = { breadth: 'missing', withoutMetalink: true };
      } else {
        answer = await receive(cache, target, response, reply);
        form = { ...sent.form, needsBody: true };
      }
    } finally {
      if (!reply.isTaken) reply.close();
    }
    if (answer) return answer;
  }
}

async function readResponse(
  cache: CacheParts,
  target: Target,
  sent: OriginRequest,
  reply: Reply,
): Promise<OriginResponse> {
  const { url, head, credentialed } = reply;
  const { request } = target;
  // A redirect that the client follows is read, and learnt from, by the front end.
  if (head.status >= 400 || (isRedirect(head) && !followsRedirects(target)))
    return { url, head, credentialed, sent, statement: NO_STATEMENT };
  const needsBody =
    isRedirect(head) && sent.method === 'GET' && fieldValue(head.fields, 'repr-digest');
  const body = needsBody
    ? await reply.bytes(MAX_REDIRECT_BODY, request.signal).catch(() => undefined)
    : undefined;
  const statement = await statementOf(cache.upstream, request, { url, head, body });
  return { url, head, credentialed, sent, statement };
}

/** RFC 9111 §4.3.4 */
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
  return selected && fromEntrysPartial(cache, target, selected, why);
}

/**
 * For a response whose body is the answer. Its head may show that the bytes are held after all, and
 * it is then dropped unread. Nothing comes of a HEAD that has not shown that.
 */
async function receive(
  cache: CacheParts,
  target: Target,
  response: OriginResponse,
  reply: Reply,
): Promise<Answer | undefined> {
  const { request, file } = target;
  const { headOnly, unstorable } = request.policy;
  const { head, url, sent } = response;
  const isFile = isPayload(head);
  learnFromHead(target, response);
  if (isSentAsIs(target)) return relay(cache, target, reply, 'passed through');

  const version = versionOf(target, response);
  const storage = judgeStorability(target, response, cache.now());
  if (sent.confirms) confirmBySameVersion(target, sent.confirms, response);

  for (let mayStoreAtOnce = storage.store && isFile; ;) {
    const pending =
      closingDownload(cache, target, version) ??
      (isFile ? alreadyHeld(cache, target, response, version, storage.store) : undefined);
    if (pending) {
      const answer = await pending;
      if (answer) return answer;
      continue;
    }

    if (headOnly && unstorable === 'relay') {
      if (isRedirect(head) || head.status === 404) {
        const holdsBytes = entriesAt(cache.store, target).some(({ blob }) => blob);
        updateEntries(cache, bodilessEntries(target, response, cache.now(), holdsBytes));
      }
      return relay(cache, target, reply, 'not in the cache');
    }
    const selected = select(cache, target, version);
    const { entry } = selected;
    const isSuperseded =
      isFile && !storage.store && entry?.blob && entry.response.private === target.isPrivate;
    if (!storage.store && unstorable === 'relay') {
      const holdsBytes = entriesAt(cache.store, target).some(({ blob }) => blob);
      updateEntries(
        cache,
        isFile ? [] : bodilessEntries(target, response, cache.now(), holdsBytes),
        isSuperseded ? entry : undefined,
      );
      return relay(cache, target, reply, `not stored: ${storage.reason}`);
    }

    const placement = place(head, url);
    if (isFile) screen(target, response, placement, selected);
    if (file.metalink) {
      await addLinkedMetalink(cache, target, file.metalink);
      continue;
    }
    if (headOnly)
      return dryRun(target, selected.partial, { size: placement.size, name: nameIn(head) });
    if (sent.method === 'HEAD') return undefined;

    const shared =
      isFile && !proofAskedOf(cache, target)
        ? insteadOfBody(cache, target, response, version, reply)
        : undefined;
    const whole =
      !shared && mayStoreAtOnce && !selected.partial && needsNoDownload(cache, target, placement)
        ? storeAtOnce(cache, target, response, version, reply)
        : undefined;
    if (shared ?? whole) {
      const answer = await (shared ?? whole);
      if (answer) return answer;
      // Bytes that are slow to come, wrong or could not be stored are left to a download.
      if (whole) mayStoreAtOnce = false;
      continue;
    }
    if (isSuperseded) updateEntries(cache, [], entry);
    return downloadBody(cache, target, { response, reply, version, mayStore: storage.store });
  }
}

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

/** By a digest, or by a validator that has not changed. */
function alreadyHeld(
  cache: CacheParts,
  target: Target,
  response: OriginResponse,
  version: string,
  mayStore: boolean,
): Promise<Stored | undefined> | undefined {
  const serve = (hit: Hit | undefined): Promise<Stored | undefined> | undefined =>
    hit && serveBlob(cache, target, hit, { isConfirmed: true });
  if (target.file.shared?.confirmed) return serve(byRecord(cache, target));

  const { size } = place(response.head, response.url);
  const named = byDigest(cache, target, size);
  const sha256 = named?.sha256 ?? unchangedBlob(cache.store, target, response, version, size);
  if (sha256 === undefined)
    return proofAskedOf(cache, target) ? undefined : fromLocalCopy(cache, target);

  const blob = cache.store.files.blob(sha256);
  const mayBind = !named || (target.file.announced && blob && mayBindByDigest(blob));
  const binds =
    mayBind && mayStore && !target.request.policy.headOnly
      ? entriesFor(target, response, { version, blob: sha256 })
      : undefined;
  const unchanged = {
    basis: 'revalidated',
    reason: 'the origin says that it has not changed',
  } as const;
  return serve({ ...(named ?? unchanged), sha256, head: wholeHead(response.head), binds });
}

/** A shared cache takes a 200 at its word (RFC 9111 §4.3.3), except as the origin's yes to a private entry. */
function unchangedBlob(
  store: Store,
  target: Target,
  { sent }: OriginResponse,
  version: string,
  size: number | undefined,
): string | undefined {
  const { isShared, refresh } = target.request.policy;
  return entriesAt(store, target).find((entry) => {
    const blob = usableBlob(store, target, entry);
    if (!blob || blob.size !== size) return false;
    const isSameVersion = entry.version === version;
    if (!mustBeAuthorized(target, entry.response)) return isSameVersion && !isShared && !refresh;
    const isClaimed = target.file.expectation.claims.some(({ hex }) => hex === blob.id);
    return sent.form.breadth !== 'verbatim' && (isSameVersion || isClaimed);
  })?.blob;
}

/** Refuses what cannot be the file before it can displace what is held. */
function screen(
  target: Target,
  response: OriginResponse,
  placement: Placement,
  { entry, partial }: Selected,
): void {
  vet(response, placement, target.file.expectation);
  const wasFile = partial && !(entry && isWebPage(entry.response));
  if (wasFile && isWebPage(response.head) && placement.size !== partial.size)
    throw webPage(response.url);
}

function needsNoDownload(
  { pacing }: CacheParts,
  { request, file }: Target,
  { isWhole, size = Infinity, coding }: Placement,
): boolean {
  const isPlain = !coding && !request.ranges && !file.expectation.pieces && !pacing.slows(request);
  return isWhole && size <= MAX_PUT_BYTES && isPlain;
}

/** A body that arrives in a moment has nothing to resume, share or pace. It is hashed in memory, and written once. */
async function storeAtOnce(
  cache: CacheParts,
  target: Target,
  response: OriginResponse,
  version: string,
  reply: Reply,
): Promise<Stored | undefined> {
  const { request, file, redirects } = target;
  const { url, head } = response;
  const bytes = await reply.peek(request.signal);
  if (!bytes) return undefined;
  const hashes = new Hashes(algorithmsOf(file.expectation));
  for (const chunk of bytes) hashes.update(chunk);
  const digests = hashes.digests();
  if (contradictedClaim(file.expectation, digests)) return undefined;

  await cache.pacing.shareFor(request).carry(byteLength(bytes), request.signal);
  // The connection can carry the next request while this one waits for the commit.
  reply.release();
  const mayWait =
    request.onReceived !== undefined &&
    byteLength(bytes) <= SMALL_SIZE &&
    !cache.store.space.isDiskTight;
  if (mayWait) request.onReceived();
  const { isPrivate } = target;
  const options = {
    digests,
    private: isPrivate,
    claimed: wasClaimed(target),
    mayWait,
    yields: request.policy.yields,
  };
  const record = (blob: Blob): void => {
    const entries = entriesFor(target, response, { version, blob: blob.sha256 });
    saveEntries(cache, entries);
    recordDownload(
      cache,
      target,
      blob,
      [response],
      entries.some((entry) => !entry.response.via) ? [] : [response],
    );
  };
  const blob = await cache.store.put(bytes, options, record).catch(forgiveDisk);
  if (!blob) return undefined;
  request.statistics.count(
    redactUrl(redirects > 0 ? url.origin + pathOf(url) : url.href),
    blob.size,
  );
  const reason = reasonForDownload(target);
  return storedAnswer(target, {
    basis: 'downloaded',
    reason,
    body: new ArrivedBody(blob, bytes),
    head,
    heldBefore: [],
  });
}
