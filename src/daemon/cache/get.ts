import { asSemelError } from '../../errors.js';
import { intersect } from '../../http/extents.js';
import type { Answer, Consumer } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import { SMALL_SIZE } from '../store/files/blob.js';
import { SourceFailure } from '../upstream/failure.js';
import { follow, type Redirect } from '../upstream/follow.js';
import { countAnswer, countSaving } from './accounting.js';
import { fromBucket } from './bucket.js';
import { sourceUrls } from './byte-sources.js';
import { addLinkedMetalink, addUrlClaims } from './claims.js';
import { download, dryRun, fromPartial } from './download.js';
import { adoptEarlierLink } from './earlier-link.js';
import { restoreEntries } from './entries.js';
import { held, proofAskedOf, staleCopy } from './held.js';
import { requestForFile } from './metalinks.js';
import { miss } from './miss.js';
import { heldFile, lastKnown } from './offline.js';
import { lockFor } from './origin-request.js';
import type { CacheParts } from './parts.js';
import { namesMetalink } from './rules/responses.js';
import { mayServeStale, wasJustValidated } from './rules/reuse.js';
import { closingDownload, partialFor, select, type Selected } from './selection.js';
import { LINK } from './sharing/pacing.js';
import { withReferralsNoted } from './sharing/referrals.js';
import { Sources } from './sources.js';
import { firstTarget, isSentAsIs, redirectedTo, type Attempt, type Target } from './target.js';
import { needsAuthorization } from './visibility.js';

/** A request for the same digest at another URL may hang, so it is waited for only briefly. */
const PATIENCE_WITH_OTHER_URLS_MS = 1500;

/**
 * The main path, for every front end. It tries the request's sources in turn and follows the redirects
 * of each. At every URL it serves what is cached (held.ts), or else asks the origin (miss.ts).
 *
 * `consume` is the front end's: it sends the answer to the client. If a source fails before anything
 * was sent, it is called again with the next source's answer.
 */
export async function get<T>(
  cache: CacheParts,
  request: CacheRequest,
  consume: Consumer<T>,
): Promise<T> {
  const sources = new Sources(request, cache.upstream.hosts, cache.now);
  let stale: { target: Target; failure: SourceFailure } | undefined;

  for (let attempt = sources.first(); attempt; attempt = await sources.next()) {
    let target = targetFor(cache, sources.request, attempt);
    let describedFile: CacheRequest;
    try {
      const answer = await follow<Answer>(target.url, (url, redirects) => {
        if (redirects > 0) {
          target = redirectedTo(url, target);
          addUrlClaims(cache, target);
        }
        return answerAt(cache, target);
      });
      // A miss takes the cache lock. Those who wait for it can now find its answer in the store.
      cache.locks.release(attempt);
      const file = answer.kind === 'described' && answer.files.length === 1 && answer.files[0];
      if (!file) return await deliver(cache, target, answer, consume);
      // The URL gave a Metalink or a .zsync that describes one file, so that file is fetched instead.
      describedFile = requestForFile(request, file, answer);
    } catch (error) {
      cache.locks.release(attempt);
      restoreEntries(cache, attempt.displaced);
      if (request.signal.aborted || request.hasSent?.()) throw error;
      if (error instanceof SourceFailure && mayServeStale(target, error, cache.now()))
        stale = { target, failure: error };
      sources.noteFailure(target, asSemelError(error));
      continue;
    }
    return get(cache, describedFile, consume);
  }

  // Every source has failed.
  const answer = stale && (await staleCopy(cache, stale.target, stale.failure));
  if (stale && answer) return deliver(cache, stale.target, answer, consume);
  throw sources.failure;
}

/** The first URL of an attempt, with any digest that is known for it in advance. */
export function targetFor(cache: CacheParts, request: CacheRequest, attempt: Attempt): Target {
  const target = firstTarget(
    request,
    attempt,
    cache.settings(),
    cache.recentRedirects.to(attempt.source),
  );
  addUrlClaims(cache, target);
  return target;
}

/**
 * The cheapest answer for one URL: from the store, from another request's download, or from the origin.
 *
 * A step that does not apply returns undefined synchronously, and the next is tried. So nothing can
 * happen between looking at the store and starting a download, and two requests never start the same.
 * A step that applies returns a promise. If that resolves to undefined, the step has only waited or
 * learnt something. The store may have changed meanwhile, so the loop starts again.
 */
async function answerAt(cache: CacheParts, target: Target): Promise<Answer | Redirect> {
  const { offline, preferOffline, refresh, resumes } = target.request.policy;
  if (offline) return lastKnown(cache, target);
  const preferred = preferOffline && !refresh && (await heldFile(cache, target));
  if (preferred) return preferred;
  if (resumes) adoptEarlierLink(cache, target);

  for (;;) {
    const answer = await (held(cache, target) ?? joinOrWait(cache, target) ?? miss(cache, target));
    if (answer) return answer;
  }
}

/** Hands the answer to the front end, counts it, and closes it. */
async function deliver<T>(
  cache: CacheParts,
  target: Target,
  answer: Answer,
  consume: Consumer<T>,
): Promise<T> {
  if (answer.kind === 'planned' || answer.kind === 'described') return consume(answer);
  const { request } = target;
  const before = request.statistics.deliveredBytes;
  try {
    const result = await consume(withReferralsNoted(cache.recentRedirects, target, answer));
    countAnswer(cache.store, target, answer);
    return result;
  } finally {
    if (answer.kind === 'stored') {
      countSaving(cache.store, request, answer, request.statistics.deliveredBytes - before);
      await answer.body.close();
    } else answer.close();
  }
}

/** The ways to do without a request of our own to this URL. Usually none applies. */
function joinOrWait(cache: CacheParts, target: Target): Promise<Answer | undefined> | undefined {
  if (isSentAsIs(target) || proofAskedOf(cache, target)) return undefined;
  const selected = select(cache, target);
  return (
    closingDownload(cache, target) ??
    fromPartial(cache, target, selected) ??
    giveWay(cache, target) ??
    fromBucket(cache, target, selected) ??
    fromMirrors(cache, target) ??
    awaitLock(cache, target, selected)
  );
}

/** If clients may be using the whole link, a background download waits once for them to finish. */
function giveWay(
  { pacing }: CacheParts,
  { request, attempt }: Target,
): Promise<undefined> | undefined {
  const { background, headOnly } = request.policy;
  if (!background || headOnly || attempt.waitedFor.includes(LINK)) return undefined;
  attempt.waitedFor.push(LINK);
  return pacing.giveWay(request);
}

/**
 * If the file's digest is known, its bytes may come from any URL. So this joins a download of the same
 * digest, or starts one from all mirrors, without waiting for the first mirror to answer.
 */
function fromMirrors(cache: CacheParts, target: Target): Promise<Answer | undefined> | undefined {
  const { request, attempt, file } = target;
  const { headOnly, refresh, unstorable } = request.policy;
  if (file.expectation.claims.length === 0 || request.ranges || namesMetalink(target))
    return undefined;
  if (needsAuthorization(target) || (headOnly && unstorable === 'relay')) return undefined;

  const partial = partialFor(cache, target);
  if (file.metalink && !partial?.transfer) return addLinkedMetalink(cache, target, file.metalink);
  const mayJoin = partial?.transfer !== undefined && !refresh;
  // A small file with one mirror is cheaper as a plain miss, like one that was asked for by its URL.
  const isSmall = !headOnly && (file.expectation.size ?? Infinity) <= SMALL_SIZE;
  if (!mayJoin && sourceUrls(target).length === 1 && (attempt.source === request.url || isSmall))
    return undefined;
  return headOnly ? Promise.resolve(dryRun(target, partial)) : download(cache, target, { partial });
}

/** Request collapsing: waits for another request that is asking the origin for the same bytes. */
function awaitLock(
  { locks }: CacheParts,
  target: Target,
  selected: Selected,
): Promise<undefined> | undefined {
  const { request, attempt } = target;
  if (request.policy.refresh) return undefined;
  const { names, extents } = lockFor(target, selected);
  for (const name of names) {
    const lock = locks
      .heldByOthers(name, attempt)
      .find((one) => intersect(one.extents, extents).length > 0);
    if (!lock) continue;
    // If the last wait ended with nothing to use, this URL's answers cannot be shared, so do not wait again.
    const isShared = selected.entry && selected.partial && wasJustValidated(target, selected.entry);
    if (attempt.waitedFor.includes(name) && !isShared) continue;
    attempt.waitedFor.push(name);
    attempt.sharesAnswersSince = Math.min(attempt.sharesAnswersSince, lock.holder.startedAt);
    const timeoutMs =
      name === target.key ? request.requester.idleTimeoutMs : PATIENCE_WITH_OTHER_URLS_MS;
    return lock.released.wait({ timeoutMs, signal: request.signal }).then(() => undefined);
  }
  return undefined;
}
