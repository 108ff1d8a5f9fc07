import { SemelError } from '../../errors.js';
import { parseCacheControl } from '../../http/cache-control.js';
import { intersect, WHOLE } from '../../http/extents.js';
import { redactUrl } from '../../http/url.js';
import type { Hop } from './hop.js';
import type { Candidates } from './lookup.js';
import type { Plan } from './plan.js';
import { byDigest, byEntry, closingTransfer, namedBlob } from './rules/hits.js';
import { dryRun, sourceUrls } from './rules/mirrors.js';
import { heldFile, lastKnown } from './rules/offline.js';
import { isSentAsIs, missingBytes, originRequest } from './rules/origin-request.js';
import { isAnswer, namesMetalink } from './rules/responses.js';
import { judge, wasJustValidated } from './rules/reuse.js';
import { fallbackFor, mayResume, partialFor, select, type Selected } from './rules/selection.js';
import { byRecord, fromSharedTier } from './rules/shared-tier.js';
import { identitiesOf } from './rules/versions.js';
import { LINK } from './sharing/pacing.js';
import { needsAuthorization } from './visibility.js';

/** Someone else's URL for the same digest may be silent, and must not hold us up for long. */
const PATIENCE_WITH_OTHER_URLS_MS = 1500;

/** The cheapest way to go on, given what is held. Pure: it throws if there is none. */
export function decide(hop: Hop, candidates: Candidates, now: number): Plan {
  if (isSentAsIs(hop)) return forward(hop, candidates, {});
  const byClaim = hop.shared.confirmed ? byRecord : byDigest;
  const digestHit = hop.validated ? undefined : byClaim(hop, candidates);
  if (digestHit) return digestHit;
  const { offline, preferOffline, refresh } = hop.request.policy;
  if (offline) return lastKnown(hop, candidates, now);
  const held = preferOffline && !refresh ? heldFile(hop, candidates, now) : undefined;
  if (held) return held;

  const selected = select(hop, candidates);
  // Neither the bucket nor another URL's transfer may stand in for an origin that has to show the file.
  const doubted = hop.validated ? undefined : namedBlob(hop, candidates.blobs);
  if (doubted?.needs && !hop.asking && !hop.request.policy.headOnly) {
    const size = doubted.needs === 'size' ? doubted.size : undefined;
    return forward({ ...hop, asking: { breadth: 'missing', confirmsSize: size } }, candidates, {});
  }
  return (
    closingTransfer(candidates) ??
    fromEntry(hop, selected, now) ??
    resumed(hop, selected) ??
    yielding(hop, candidates) ??
    fromSharedTier(hop, candidates, selected) ??
    fromMirrors(hop, candidates) ??
    collapsed(hop, candidates, selected) ??
    // If what a 304 confirmed is of no use after all, the file is asked for anew.
    forward(hop, candidates, hop.validated ? {} : selected)
  );
}

function fromEntry(hop: Hop, selected: Selected, now: number): Plan | undefined {
  const { entry } = selected;
  if (!entry) return undefined;
  const reuse = judge(hop, entry, now);
  if (isAnswer(hop, entry.response, now)) return byEntry(hop, selected, reuse);
  // A redirect or an error that is still fresh need not be asked for again, unless it has just led nowhere.
  const isCurrent = hop.validated !== undefined || (reuse.use === 'fresh' && !hop.attempt.isRetry);
  return isCurrent ? { action: 'follow', head: entry.response } : undefined;
}

/** The transfer asks for the rest by itself, since it has the overlap to check. */
function resumed(hop: Hop, { entry, partial }: Selected): Plan | undefined {
  if (!entry || !partial?.row || !mayResume(hop, entry)) return undefined;
  return { action: 'transfer', partial, version: entry.version, head: entry.response };
}

/** Only work that needs the link waits for it. */
function yielding({ request, waitedFor }: Hop, { linkIsBusy }: Candidates): Plan | undefined {
  const yields = linkIsBusy && !request.policy.headOnly && !waitedFor.includes(LINK);
  return yields ? { action: 'yield' } : undefined;
}

/**
 * Under a digest the bytes may come from anywhere. So a transfer of the same digest is joined, and
 * one with several mirrors is started, without first waiting for one of them to answer.
 */
function fromMirrors(hop: Hop, candidates: Candidates): Plan | undefined {
  const { request, attempt, expectation } = hop;
  const { headOnly, refresh, unstorable } = request.policy;
  if (expectation.claims.length === 0 || request.ranges || namesMetalink(hop)) return undefined;
  if (hop.asking || needsAuthorization(hop) || (headOnly && unstorable === 'relay'))
    return undefined;

  const partial = partialFor(hop, candidates);
  if (hop.metalink && !partial?.transfer) return { action: 'read-metalink', url: hop.metalink };
  const mayJoin = partial?.transfer !== undefined && !refresh;
  if (!mayJoin && sourceUrls(hop).length === 1 && attempt.start === request.url) return undefined;
  return headOnly ? dryRun(hop, partial) : { action: 'transfer', partial };
}

/** Request collapsing: one request asks, and the others find its answer in the store. */
function collapsed(hop: Hop, { locks }: Candidates, selected: Selected): Plan | undefined {
  if (hop.request.policy.refresh) return undefined;
  // If one wait left nothing to use, neither would the next: such answers cannot be shared.
  const answersAreShared =
    selected.entry && selected.partial && wasJustValidated(hop, selected.entry);
  for (const { name, extents } of locksFor(hop, selected)) {
    const lock = locks.find(
      (held) => held.name === name && intersect(held.extents, extents).length > 0,
    );
    if (!lock || (hop.waitedFor.includes(name) && !answersAreShared)) continue;
    const timeoutMs =
      name === hop.key ? hop.request.requester.idleTimeoutMs : PATIENCE_WITH_OTHER_URLS_MS;
    return { action: 'await-lock', lock, timeoutMs };
  }
  return undefined;
}

function forward(hop: Hop, candidates: Candidates, selected: Selected): Plan {
  if (parseCacheControl(hop.fields).has('only-if-cached')) {
    throw new SemelError('not-cached', `${redactUrl(hop.url.href)} is not cached`, {
      hint: 'Ask without only-if-cached.',
    });
  }
  return {
    action: 'forward',
    request: originRequest(hop, selected),
    locks: locksFor(hop, selected),
    fallback: isSentAsIs(hop) ? undefined : fallbackFor(hop, candidates, selected),
  };
}

function locksFor(hop: Hop, selected: Selected): Candidates['locks'] {
  const hasAsked = hop.asking !== undefined || hop.validated !== undefined;
  const asksAlone =
    hop.request.policy.headOnly === true || isSentAsIs(hop) || needsAuthorization(hop);
  if (hasAsked || asksAlone || hop.attempt.isRetry) return [];
  const missing = selected.entry?.blob ? [] : missingBytes(hop, selected);
  const extents = missing.length > 0 ? missing : [WHOLE];
  const names = [...(hop.redirects === 0 ? [hop.key] : []), ...identitiesOf(hop)];
  return names.map((name) => ({ name, extents }));
}
