import { withoutCompression } from '../../formats/repository/apt.js';
import type { Index } from '../../formats/repository/format.js';
import { nameOf } from '../../formats/repository/layout.js';
import type { Generation } from '../store/index/generations.js';
import type { Catalogue } from './catalogue.js';
import { fileIn, isRootIndex, rootIndexIn, signatureOf } from './generations.js';
import { withPublicBlob } from './held.js';
import { readRootIndex } from './index-reader.js';
import type { RepositoryParts } from './parts.js';

/** A generation, and what its root index lists. */
interface Candidate {
  generation: Generation;
  indexes: Index[];
  /** Those of its indexes that are held, in any form. */
  held: Index[];
}

/**
 * The newest complete generation, or else the newest that has its indexes. A prefetch records whether
 * its generation is complete. Any other is complete if it has the same indexes as the last complete
 * prefetch, with their packages; or, without a prefetch, the indexes that clients fetched before.
 */
export async function lastComplete(
  parts: RepositoryParts,
  place: string,
): Promise<Generation | undefined> {
  const newestFirst = parts.generations.at(place);
  if (newestFirst[0]?.prefetch === 'complete' || newestFirst.length <= 1) return newestFirst[0];
  const all = await readBackToPrefetched(parts, newestFirst);
  const found = newestComplete(all, parts.catalogue) ?? newestThat(hasIndexes, all);
  return (found ?? all[0])?.generation;
}

/** The generation that a mirror or a prefetch began, and whose last package has arrived since. */
export async function completedSince(
  parts: RepositoryParts,
  place: string,
): Promise<Generation | undefined> {
  const newestFirst = parts.generations.at(place);
  if (!newestFirst.some(({ prefetch }) => prefetch === 'incomplete')) return undefined;
  const found = newestComplete(await readBackToPrefetched(parts, newestFirst), parts.catalogue);
  const isBegun = found?.generation.prefetch === 'incomplete';
  return isBegun && found.held.length > 0 ? found.generation : undefined;
}

function newestComplete(all: Candidate[], catalogue: Catalogue): Candidate | undefined {
  return newestThat(
    (candidate, earlier) =>
      hasIndexes(candidate, earlier) &&
      indexesToFill(candidate, earlier).every(
        ({ readable }) => readable.length === 0 || catalogue.holdsAllIn(readable),
      ),
    all,
  );
}

function newestThat(isEnough: typeof hasIndexes, all: Candidate[]): Candidate | undefined {
  const prefetched = all.find(({ generation }) => generation.prefetch === 'complete');
  return all.find(
    (candidate, position) =>
      candidate === prefetched ||
      isEnough(candidate, prefetched ? [prefetched] : all.slice(position + 1)),
  );
}

/** The indexes whose packages must all be held for the generation to be complete. */
function indexesToFill(candidate: Candidate, earlier: Candidate[]): Index[] {
  const [last] = earlier;
  if (last?.generation.prefetch !== 'complete')
    return candidate.generation.prefetch === 'incomplete' ? candidate.held : [];
  const unchanged = new Set(last.held.map(({ forms }) => forms[0]?.digest.hex));
  return chosenIndexes(candidate, earlier).filter(
    ({ forms }) => !unchanged.has(forms[0]?.digest.hex),
  );
}

function hasIndexes(candidate: Candidate, earlier: Candidate[]): boolean {
  return (
    isSignedLike(candidate.generation, earlier) &&
    chosenIndexes(candidate, earlier).every((index) => candidate.held.includes(index))
  );
}

/** The indexes whose counterparts in an earlier generation are held. */
function chosenIndexes({ indexes }: Candidate, earlier: Candidate[]): Index[] {
  const followsPrefetch = earlier[0]?.generation.prefetch === 'complete';
  const stems = earlier
    .flatMap(({ held }) => held)
    // What clients fetch beside the package indexes, they can do without.
    .filter(({ readable }) => followsPrefetch || readable.length > 0)
    .map(stemOf);
  return indexes.filter((index) => stems.includes(stemOf(index)));
}

/** Clients that check signatures need one if there has ever been one. */
function isSignedLike(generation: Generation, earlier: Candidate[]): boolean {
  return generation.files.filter(isRootIndex).some((root) => {
    const signature = signatureOf(root);
    if (signature === undefined || fileIn(generation, signature)) return true;
    const isSigned = ({ files }: Generation): boolean =>
      files.some((file) => nameOf(file.url) === signature || signatureOf(file) === undefined);
    return !earlier.some((each) => isSigned(each.generation));
  });
}

/** What an index is called in every generation: createrepo puts a digest before its name. */
function stemOf({ forms }: Index): string {
  return withoutCompression(forms[0]?.path ?? '').replace(/\b[\da-f]{32,}-/g, '');
}

async function readBackToPrefetched(
  { store, catalogue }: RepositoryParts,
  newestFirst: readonly Generation[],
): Promise<Candidate[]> {
  const all: Candidate[] = [];
  for (const generation of newestFirst) {
    const root = rootIndexIn(generation);
    if (!root) continue;
    await withPublicBlob(store, root.blob, async (blob) => {
      const { indexes } = await readRootIndex(blob, root.url);
      const held = indexes.filter(({ forms }) => forms.some((form) => catalogue.holds(form)));
      all.push({ generation, indexes, held });
    });
    if (generation.prefetch === 'complete') break;
  }
  return all;
}
