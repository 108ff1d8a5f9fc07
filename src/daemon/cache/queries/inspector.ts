import type { Digest } from '../../../formats/description.js';
import { isStrong } from '../../../formats/digest.js';
import { byteCount, union, type Extents } from '../../../http/extents.js';
import { digestName } from '../../store/index/names.js';
import { sameAs } from '../held.js';
import { knownOf } from '../offline.js';
import type { CacheParts } from '../parts.js';
import { judge } from '../rules/reuse.js';
import type { Target } from '../target.js';

/** What the store has of one file. */
export interface Inspection {
  /** Set if the whole file is held. */
  sha256?: string;
  size?: number;
  held: Extents;
  fresh: boolean;
  reason: string;
}

const NOTHING: Inspection = { held: [], fresh: false, reason: 'the cache has none of it' };

/** Says what is held of a digest, for `lookup`. It uses no network. */
export async function inspectDigest(cache: CacheParts, digest: Digest): Promise<Inspection> {
  if (!isStrong(digest))
    return { ...NOTHING, reason: `${digest.algorithm} only checks a file, and never selects one` };
  const whole = await inspectBlob(cache, cache.store.blobs.resolve(digest), {
    fresh: true,
    reason: 'a cached file has this digest',
  });
  return whole ?? (await inspectPartial(cache, digestName(digest), true)) ?? NOTHING;
}

/** `target` is that of an offline request, which is never made. */
export async function inspectUrl(cache: CacheParts, target: Target): Promise<Inspection> {
  const claim = target.file.expectation.claims.find(isStrong);
  if (claim) return inspectDigest(cache, claim);
  for (const known of knownOf(cache, target)) {
    const isEntry = 'response' in known;
    const fresh = isEntry && judge(target, known, target.attempt.startedAt).use === 'fresh';
    const reason = isEntry
      ? `the entry is ${fresh ? 'fresh' : 'due for revalidation'}`
      : `a cached file has ${sameAs(known)} last time`;
    const whole = await inspectBlob(cache, known.blob, { fresh, reason });
    const found =
      whole ?? (isEntry ? await inspectPartial(cache, known.version, fresh) : undefined);
    if (found) return found;
  }
  return NOTHING;
}

async function inspectBlob(
  { store }: CacheParts,
  sha256: string | undefined,
  how: Pick<Inspection, 'fresh' | 'reason'>,
): Promise<Inspection | undefined> {
  const blob = sha256 === undefined ? undefined : await store.blobs.lease(sha256);
  blob?.release();
  return blob && { ...how, sha256, size: blob.size, held: union([{ start: 0, end: blob.size }]) };
}

async function inspectPartial(
  { inFlight }: CacheParts,
  name: string,
  fresh: boolean,
): Promise<Inspection | undefined> {
  await inFlight.closing([name]);
  const [partial] = inFlight.named([name]);
  if (!partial || (byteCount(partial.held) === 0 && !partial.transfer)) return undefined;
  const reason = partial.transfer ? 'it is being downloaded' : 'the cache has only part of it';
  return { size: partial.size, held: partial.held, fresh, reason };
}
