import { byteCount, cutAtMultiples, subtract, union, type Extents } from '../../../http/extents.js';
import type { Assembly } from '../assembly.js';
import type { SourceRecord } from '../sources/source-record.js';
import type { SourcePool } from '../sources/source-pool.js';

/** A suspect's bytes are fetched again in this many slices, so that the search can stop early. */
const SLICES = 8;
const SMALLEST_SLICE = 512 * 1024;

/** Fetches held bytes again and overwrites those that differ. False if the allowed sources gave out. */
export type Refetch = (
  extents: Extents,
  allows: (source: SourceRecord) => boolean,
) => Promise<boolean>;

/** A refetch, and then whether the file has its digest. */
type Trial = (...refetch: Parameters<Refetch>) => Promise<{ answered: boolean; isRight: boolean }>;

/** Mends a complete file that fails its digest, when no piece hashes say where. */
export async function repair(assembly: Assembly, pool: SourcePool, trial: Trial): Promise<boolean> {
  return (await getSecondOpinions(assembly, trial)) || trustEachInTurn(assembly, pool, trial);
}

/** Cheap, and enough if one server is at fault: the others repeat each one's share, smallest share first. */
async function getSecondOpinions(assembly: Assembly, trial: Trial): Promise<boolean> {
  const { provenance, whole } = assembly;
  const shares = provenance.servers.map((server) => ({ server, extents: provenance.of(server) }));
  const fromEarlierRuns = subtract([whole], union(...shares.map(({ extents }) => extents)));
  const suspects = [...shares, { server: '', extents: fromEarlierRuns }];
  for (const { server, extents } of suspects.sort(
    (a, b) => byteCount(a.extents) - byteCount(b.extents),
  )) {
    for (const slice of slicesOf(extents)) {
      const { answered, isRight } = await trial(
        [slice],
        (source) => source.server !== server || mayLeadElsewhere(source),
      );
      if (isRight) return true;
      if (!answered) break;
    }
  }
  return false;
}

/** Sure to succeed if any source is sound: each in turn supplies all the bytes that it has not sent yet. */
async function trustEachInTurn(
  assembly: Assembly,
  pool: SourcePool,
  trial: Trial,
): Promise<boolean> {
  const sentBy = (source: SourceRecord): Extents => assembly.provenance.of(source.server);
  const turns = new Map<SourceRecord, number>();
  for (;;) {
    // A redirector gets further turns, as it may name another server each time.
    const candidates = pool.usable.filter(
      (source) => (turns.get(source) ?? 0) < (source.isRedirected ? 4 : 1),
    );
    const [trusted] = candidates.sort(
      (a, b) =>
        Number(pool.isHopeless(a)) - Number(pool.isHopeless(b)) ||
        byteCount(sentBy(b)) - byteCount(sentBy(a)),
    );
    if (!trusted) return false;
    turns.set(trusted, (turns.get(trusted) ?? 0) + 1);
    const rest = subtract([assembly.whole], mayLeadElsewhere(trusted) ? [] : sentBy(trusted));
    if ((await trial(rest, (source) => source === trusted)).isRight) return true;
  }
}

function mayLeadElsewhere(source: SourceRecord): boolean {
  return source.isRedirected && source.target === undefined;
}

function slicesOf(extents: Extents): Extents {
  const size = Math.max(SMALLEST_SLICE, Math.ceil(byteCount(extents) / SLICES));
  return extents.flatMap((span) => [...cutAtMultiples(span, size)]);
}
