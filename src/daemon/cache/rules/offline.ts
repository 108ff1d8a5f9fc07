import { SemelError } from '../../../errors.js';
import type { ResponseHead } from '../../../http/fields.js';
import { isPayload, isRedirect } from '../../../http/statuses.js';
import { pathOf, redactUrl } from '../../../http/url.js';
import { NO_BODY } from '../../store/index/entries.js';
import type { Hop } from '../hop.js';
import type { Candidates, StoredEntry } from '../lookup.js';
import type { Plan } from '../plan.js';
import { maySee } from '../visibility.js';
import { sameAs } from './hits.js';
import { followsRedirects } from './responses.js';
import { isGenerated, judge } from './reuse.js';
import { usableBlob } from './selection.js';

/** Offline: the last that is known of a URL, however old. */
export function lastKnown(hop: Hop, candidates: Candidates, now: number): Plan {
  for (const known of history(hop, candidates)) {
    const plan = 'entry' in known ? replayed(hop, known, now) : remembered(hop, known);
    if (plan) return plan;
  }
  throw new SemelError(
    'not-cached',
    `${redactUrl((hop.request.url ?? hop.url).href)} is not in the cache`,
    {
      hint: 'Run the command without --offline.',
    },
  );
}

/** `--prefer-offline`: a held file, or the redirect that led to one. An error is asked for again. */
export function heldFile(hop: Hop, candidates: Candidates, now: number): Plan | undefined {
  const leadsToFile = hop.redirects > 0 || candidates.followed.some((one) => usableBlob(hop, one));
  const isWorthReplaying = ({ entry: { response } }: StoredEntry): boolean =>
    isRedirect(response) ? leadsToFile : isPayload(response) && !isAccessToken(hop, response);
  for (const known of history(hop, candidates)) {
    if ('entry' in known ? !isWorthReplaying(known) : !known.claim.confirmed) continue;
    const plan = 'entry' in known ? replayed(hop, known, now) : remembered(hop, known);
    if (plan) return plan;
  }
  return undefined;
}

/** A registry's token expires, and what is not held has to be fetched with a new one. */
function isAccessToken({ url }: Hop, { fields }: ResponseHead): boolean {
  return /token|auth/i.test(pathOf(url)) && isGenerated(fields);
}

type Remembered = Candidates['remembered'][number];

/** Everything that says what a URL had, the most recent first. A claim that nobody confirmed comes last. */
export function history(
  hop: Hop,
  { entries, followed, remembered }: Candidates,
): (StoredEntry | Remembered)[] {
  const timeOf = (known: StoredEntry | Remembered): number =>
    'entry' in known
      ? known.entry.response.receivedAt
      : known.claim.confirmed
        ? known.claim.seenAt
        : 0;
  const isWanted = ({ entry: { response } }: StoredEntry): boolean =>
    isPayload(response) ||
    (isRedirect(response) ? !followsRedirects(hop) : hop.request.policy.errors === 'return');
  const latestFirst = (a: StoredEntry | Remembered, b: StoredEntry | Remembered): number =>
    timeOf(b) - timeOf(a);
  // A client that follows redirects by itself may need their headers.
  return followsRedirects(hop)
    ? [...remembered, ...[...entries, ...followed].filter(isWanted)].sort(latestFirst)
    : [...entries.filter(isWanted), ...[...remembered, ...followed].sort(latestFirst)];
}

function replayed(hop: Hop, stored: StoredEntry, now: number): Plan | undefined {
  const { entry } = stored;
  const { response: head } = entry;
  if (!maySee(hop, head)) return undefined;
  if (entry.version === NO_BODY) return { action: 'replay', head };
  const blob = usableBlob(hop, stored);
  const why =
    judge(hop, entry, now).use === 'fresh'
      ? ({ basis: 'hit', reason: 'the cached copy is fresh' } as const)
      : ({
          basis: 'stale',
          reason: 'offline, so the origin was not asked whether the copy is current',
        } as const);
  return blob && { action: 'serve-blob', sha256: blob.sha256, head, ...why };
}

function remembered(hop: Hop, { claim, blob }: Remembered): Plan | undefined {
  if (!maySee(hop, blob) || hop.unusable.includes(blob.sha256)) return undefined;
  const reason = `offline: already cached, with ${sameAs(claim)} last time`;
  return {
    action: 'serve-blob',
    sha256: blob.sha256,
    remembered: claim,
    basis: 'digest-hit',
    reason,
  };
}
