import type { Claim } from '../../../formats/description.js';
import { isStrong } from '../../../formats/digest.js';
import { covers, union, type Extents } from '../../../http/extents.js';
import type { Reuse } from '../../../http/freshness.js';
import { isPayload } from '../../../http/statuses.js';
import type { Basis } from '../../messages/answer.js';
import { describeAuthor } from '../../transfer/expectation.js';
import type { Hop } from '../hop.js';
import type { Candidates } from '../lookup.js';
import type { Plan, ServeBlob } from '../plan.js';
import type { PartialState } from '../sharing/in-flight.js';
import { maySee, mustBeAuthorized } from '../visibility.js';
import { wantedOf } from '../wanted.js';
import { isOfOtherQuery, mayCollapse } from './reuse.js';
import type { Selected } from './selection.js';
import { claimsToLookUp, isLone } from './versions.js';

type PlanTo<Action extends Plan['action']> = Extract<Plan, { action: Action }>;

const BASIS: Record<Reuse['use'], Basis> = {
  fresh: 'hit',
  stale: 'stale',
  'stale-while-revalidate': 'stale',
  revalidate: 'joined',
};
export const JOINED = { basis: 'joined', reason: 'joined a transfer of the same URL' } as const;

/** Does a claim name a held blob, or the file that is at the destination already? */
export function byDigest(
  hop: Hop,
  { blobs, entries }: Candidates,
  statedSize?: number,
): ServeBlob | PlanTo<'import'> | undefined {
  const blob = namedBlob(hop, blobs);
  if (blob?.needs === 'bytes') return undefined;
  if (blob?.needs === 'size' && blob.size !== statedSize && !hop.request.policy.offline)
    return undefined;
  if (blob) {
    const { sha256, claim } = blob;
    const own = entries.find(({ entry }) => entry.blob === sha256 && maySee(hop, entry.response));
    const reason = `already cached, with ${sameAs(claim)}`;
    return {
      action: 'serve-blob',
      sha256,
      claim,
      head: own?.entry.response,
      basis: 'digest-hit',
      reason,
    };
  }
  const { localCopy: path, policy } = hop.request;
  if (path === undefined || policy.headOnly || hop.unusable.includes(path)) return undefined;
  const [claim] = claimsToLookUp(hop);
  return claim && isStrong(claim) ? { action: 'import', path, claim } : undefined;
}

export function namedBlob(
  hop: Hop,
  blobs: Candidates['blobs'],
): Candidates['blobs'][number] | undefined {
  return blobs.find((one) => maySee(hop, one) && !hop.unusable.includes(one.sha256));
}

export function sameAs({ algorithm, author }: Claim): string {
  return `the same ${algorithm.toUpperCase()} as ${describeAuthor(author)}`;
}

export function closingTransfer({
  entries,
  followed,
  partials,
}: Candidates): PlanTo<'await-transfer'> | undefined {
  const isClosing = ({ state }: PartialState): boolean => state === 'closing';
  let partial = partials.find(isClosing);
  for (const stored of [...entries, ...followed]) partial ??= stored.partials.find(isClosing);
  return partial && { action: 'await-transfer', partial };
}

/** Is the entry fresh, or are its bytes arriving right now? */
export function byEntry(
  hop: Hop,
  { entry, partial }: Selected,
  { use, reason }: Reuse,
): Plan | undefined {
  if (!entry) return undefined;
  const { ranges, policy } = hop.request;
  const { response: head, version, blob } = entry;
  const mayJoin =
    partial?.state === 'receiving' &&
    !policy.refresh &&
    mayCollapse(hop, entry) &&
    !isOfOtherQuery(hop, entry) &&
    !mustBeAuthorized(hop, head);
  if (use === 'revalidate' && !mayJoin) return undefined;

  const basis = hop.validated ? 'revalidated' : BASIS[use];
  const revalidates = use === 'stale-while-revalidate' ? entry.key : undefined;
  if (blob) return { action: 'serve-blob', sha256: blob, head, basis, reason, revalidates };
  if (!partial || policy.headOnly) return undefined;
  const wanted = wantedOf(head, ranges, partial.size);
  const isHeld = covers(partial.held, wanted);
  const isComing =
    partial.transfer !== undefined &&
    (!ranges || !isPayload(head) || isLone(version) || isOnItsWay(partial, wanted));
  if (!isHeld && !isComing) return undefined;
  return {
    action: 'transfer',
    partial,
    version,
    head,
    why: isHeld ? { basis, reason } : JOINED,
    revalidates,
  };
}

/** However slow a connection is, a second one that started where it stands would gain nothing. */
function isOnItsWay({ expected, held, underWay }: PartialState, wanted: Extents): boolean {
  const startsNear = wanted.every(({ start }) => covers(expected, [{ start, end: start + 1 }]));
  return startsNear && covers(union(held, underWay), wanted);
}
