import { SemelError } from '../../errors.js';
import type { ResponseHead } from '../../http/fields.js';
import { locationOf } from '../../http/location.js';
import { isPayload, isRedirect } from '../../http/statuses.js';
import { pathOf, redactUrl } from '../../http/url.js';
import type { Answer, Stored } from '../messages/answer.js';
import type { ClaimRecord } from '../store/index/claims.js';
import { NO_BODY, type Entry } from '../store/index/entries.js';
import { withClaims } from '../transfer/expectation.js';
import { replay } from './answers/relay.js';
import type { Why } from './answers/stored-answer.js';
import { byDigest, fromLocalCopy, proofAskedOf, sameAs, serveBlob } from './held.js';
import type { CacheParts } from './parts.js';
import { followsRedirects } from './rules/responses.js';
import { isGenerated, judge } from './rules/reuse.js';
import { entriesAt, followedFrom, usableBlob } from './selection.js';
import { isSentAsIs, type Target } from './target.js';
import { isOfOtherLogin, maySee } from './visibility.js';

/** Something that says what a URL had: its stored response, or a claim that was made about it. */
export type Known = Entry | ClaimRecord;

/** `--offline`: the last that is known of a URL, however old. */
export async function lastKnown(cache: CacheParts, target: Target): Promise<Answer> {
  const answer =
    (await namedFile(cache, target)) ?? (await firstUsable(cache, target, knownOf(cache, target)));
  if (answer) return answer;
  const problem = `${redactUrl((target.request.url ?? target.url).href)} is not in the cache`;
  throw new SemelError('not-cached', problem, { hint: 'Run the command without --offline.' });
}

/** `--prefer-offline`: a held file, or the redirect that led to one. An error is asked for again. */
export async function heldFile(cache: CacheParts, target: Target): Promise<Answer | undefined> {
  if (isSentAsIs(target)) return undefined;

  const worthReplaying = knownOf(cache, target).filter((known) => {
    if (!('response' in known)) return known.confirmed;
    const { response } = known;
    return isRedirect(response)
      ? leadsToFile(cache, target, response)
      : isPayload(response) && !isAccessToken(target, response);
  });
  return (await namedFile(cache, target)) ?? firstUsable(cache, target, worthReplaying);
}

/** A redirect whose target is not held may have a signature that has expired. */
function leadsToFile(
  { store, settings }: CacheParts,
  target: Target,
  redirect: ResponseHead,
): boolean {
  const location = locationOf(redirect, target.url);
  const atLocation = location ? store.entries.under(settings().keyOf(location, []).key) : [];
  const followed = store.entries
    .under(target.referrer?.key ?? target.requestKey)
    .filter(({ response }) => response.via);
  return [...atLocation, ...followed].some(({ blob }) => blob !== undefined);
}

/** Everything that says what a URL had, the most recent first. A claim that nobody confirmed comes last. */
export function knownOf({ store }: CacheParts, target: Target): Known[] {
  const isWanted = ({ response }: Entry): boolean =>
    isPayload(response) ||
    (isRedirect(response) ? !followsRedirects(target) : target.request.policy.errors === 'return');
  const [allOwn, allFollowed] = [entriesAt(store, target), followedFrom(store, target)];
  const others = [...allOwn, ...allFollowed].filter(({ response }) =>
    isOfOtherLogin(target, response),
  );
  const own = allOwn.filter((entry) => isWanted(entry) && !others.includes(entry));
  const followed = allFollowed.filter((entry) => !others.includes(entry));
  const claimed = store.claims
    .about(target.url.href)
    .filter(({ blob }) => store.files.blob(blob) && !others.some((entry) => entry.blob === blob));
  const latestFirst = (a: Known, b: Known): number => timeOf(b) - timeOf(a);
  // A client that follows redirects by itself may need their headers.
  return followsRedirects(target)
    ? [...claimed, ...own, ...followed.filter(isWanted)].sort(latestFirst)
    : [...own, ...[...claimed, ...followed].sort(latestFirst)];
}

function timeOf(known: Known): number {
  if ('response' in known) return known.response.receivedAt;
  return known.confirmed ? known.seenAt : 0;
}

async function namedFile(cache: CacheParts, target: Target): Promise<Stored | undefined> {
  const hit = byDigest(cache, target);
  const answer = hit && (await serveBlob(cache, target, hit));
  return answer ?? (proofAskedOf(cache, target) ? undefined : fromLocalCopy(cache, target));
}

async function firstUsable(
  cache: CacheParts,
  target: Target,
  all: readonly Known[],
): Promise<Answer | undefined> {
  for (const known of all) {
    const answer = await ('response' in known
      ? fromEntry(cache, target, known)
      : fromClaim(cache, target, known));
    if (answer) return answer;
  }
  return undefined;
}

async function fromEntry(
  cache: CacheParts,
  target: Target,
  entry: Entry,
): Promise<Answer | undefined> {
  const head = entry.response;
  if (!maySee(target, head)) return undefined;
  if (entry.version === NO_BODY) return replay(target, head);
  const blob = usableBlob(cache.store, target, entry);
  const why: Why =
    judge(target, entry, cache.now()).use === 'fresh'
      ? { basis: 'hit', reason: 'the cached copy is fresh' }
      : {
          basis: 'stale',
          reason: 'offline, so the origin was not asked whether the copy is current',
        };
  return blob && serveBlob(cache, target, { sha256: blob.id, head, ...why });
}

async function fromClaim(
  cache: CacheParts,
  target: Target,
  known: ClaimRecord,
): Promise<Answer | undefined> {
  const { algorithm, hex, author, blob: sha256 } = known;
  const blob = cache.store.files.blob(sha256);
  if (!blob || !maySee(target, blob) || target.file.rejected.includes(sha256)) return undefined;
  const reason = `offline: already cached, with ${sameAs(known)} last time`;
  // The head says whether the bytes are in a content coding.
  const entries = [...entriesAt(cache.store, target), ...followedFrom(cache.store, target)];
  const head = entries.find(
    (entry) => entry.blob === sha256 && maySee(target, entry.response),
  )?.response;
  const answer = await serveBlob(
    cache,
    target,
    { sha256, head, basis: 'digest-hit', reason },
    { isNews: false },
  );
  if (!answer) return undefined;
  if (!known.confirmed)
    target.request.statistics.warn(
      'only a checksum that you gave earlier ties this URL to these bytes',
    );
  const { claims } = withClaims(target.file.expectation, [{ algorithm, hex, author }]);
  return { ...answer, name: answer.name ?? known.name, claims, authoritativeSource: undefined };
}

/** A registry's token expires, and what is not held has to be fetched with a new one. */
function isAccessToken({ url }: Target, { fields }: ResponseHead): boolean {
  return /token|auth/i.test(pathOf(url)) && isGenerated(fields);
}
