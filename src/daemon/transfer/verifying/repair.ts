import { byteCount, cutAtMultiples, subtract, union, type Extents } from '../../../http/extents.js';
import type { Assembly } from '../assembly.js';
import type { Source } from '../scheduling/source.js';
import type { SourcePool } from '../scheduling/source-pool.js';

/** A suspect's bytes are fetched again in this many slices, so that the search can stop early. */
const SLICES = 8;
const SMALLEST_SLICE = 512 * 1024;

export interface RepairTools {
  assembly: Assembly;
  pool: SourcePool;
  /** Fetches held bytes again and overwrites those that differ. False if the allowed sources gave out. */
  refetch: (extents: Extents, allows: (source: Source) => boolean) => Promise<boolean>;
  /** Whether the file now has its digest. If not, a server that vouches for all of it is condemned. */
  isRight: () => Promise<boolean>;
}

/** Mends a complete file that fails its digest, when no piece hashes say where. */
export async function repair(tools: RepairTools): Promise<boolean> {
  return (await getSecondOpinions(tools)) || (await trustEachInTurn(tools));
}

/** Cheap, and enough if one server is at fault: the others repeat each one's share, smallest share first. */
async function getSecondOpinions({ assembly, refetch, isRight }: RepairTools): Promise<boolean> {
  const { provenance, whole } = assembly;
  const shares = provenance.servers.map((server) => ({ server, extents: provenance.of(server) }));
  const fromEarlierRuns = subtract([whole], union(...shares.map(({ extents }) => extents)));
  const suspects = [...shares, { server: '', extents: fromEarlierRuns }];
  for (const { server, extents } of suspects.sort(
    (a, b) => byteCount(a.extents) - byteCount(b.extents),
  )) {
    for (const slice of slicesOf(extents)) {
      const answered = await refetch(
        [slice],
        (source) => source.server !== server || mayLeadElsewhere(source),
      );
      if (await isRight()) return true;
      if (!answered) break;
    }
  }
  return false;
}

/** Sure to succeed if any source is sound: each in turn supplies all that it has not vouched for yet. */
async function trustEachInTurn({
  assembly,
  pool,
  refetch,
  isRight,
}: RepairTools): Promise<boolean> {
  const vouchedBy = (source: Source): Extents => assembly.provenance.of(source.server);
  const turns = new Map<Source, number>();
  for (;;) {
    // A redirector gets further turns, as it may name another server each time.
    const candidates = pool.usable.filter(
      (source) => (turns.get(source) ?? 0) < (source.isRedirected ? 4 : 1),
    );
    const [trusted] = candidates.sort(
      (a, b) =>
        Number(pool.isHopeless(a)) - Number(pool.isHopeless(b)) ||
        byteCount(vouchedBy(b)) - byteCount(vouchedBy(a)),
    );
    if (!trusted) return false;
    turns.set(trusted, (turns.get(trusted) ?? 0) + 1);
    const rest = subtract([assembly.whole], mayLeadElsewhere(trusted) ? [] : vouchedBy(trusted));
    await refetch(rest, (source) => source === trusted);
    if (await isRight()) return true;
  }
}

function mayLeadElsewhere(source: Source): boolean {
  return source.isRedirected && source.target === undefined;
}

function slicesOf(extents: Extents): Extents {
  const size = Math.max(SMALLEST_SLICE, Math.ceil(byteCount(extents) / SLICES));
  return extents.flatMap((span) => [...cutAtMultiples(span, size)]);
}
