import { posix } from 'node:path';
import { withoutCompression } from '../../formats/repository/apt.js';
import type { JournalEntry } from './entry-table.js';
import type { Listing } from './listing.js';
import { hashFile, type Journal } from './journal.js';
import { listsOf, type Suite } from './suites.js';
import type { Tree } from './tree.js';

export type Removal = Pick<JournalEntry, 'path' | 'size'>;

/**
 * Files of the generation before that would mislead a reader of the new one, and so go even without
 * `--delete`: a root index or signature that is no longer published, and an index that the new root
 * index lists with other bytes.
 */
export function misleadingFiles(
  before: Suite | undefined,
  after: Suite,
  { indexes }: Pick<Listing, 'indexes'>,
  journal: Journal,
): JournalEntry[] {
  const current = new Set([...after.signed, ...after.indexes]);
  return [...new Set([...(before?.signed ?? []), ...Object.keys(indexes)])].flatMap((path) => {
    const entry = journal.get(path);
    if (!entry || entry.found || current.has(path)) return [];
    if (!before?.signed.includes(path) && indexes[path]?.hex === entry.digest.hex) return [];
    // The Release of a flat repository may list packages too.
    return listsOf(after).some((paths) => paths.includes(path)) ? [] : [entry];
  });
}

/** Indexes that another tool left, and that are not chosen. Nothing updates them, so they go out of date. */
export function abandonedIndexes(
  tree: Tree,
  after: Suite,
  { indexes }: Pick<Listing, 'indexes'>,
  journal: Journal,
): string[] {
  const current = new Set([...after.signed, ...after.indexes]);
  return [...new Set([after.name, ...Object.keys(indexes)])].filter(
    (path) =>
      !current.has(path) && (journal.get(path)?.found ?? !journal.get(path)) && tree.stat(path),
  );
}

/** The abandoned indexes that contradict the new root index. An `InRelease` always counts, since apt prefers it to `Release`. */
export async function staleIndexes(
  tree: Tree,
  after: Suite,
  listing: Pick<Listing, 'indexes'>,
  journal: Journal,
): Promise<Removal[]> {
  const stale: Removal[] = [];
  for (const path of abandonedIndexes(tree, after, listing, journal)) {
    const digest = listing.indexes[path];
    if (digest && (await hashFile(tree.placeOf(path), digest)) === digest.hex) continue;
    stale.push({ path, size: tree.stat(path)?.size ?? 0 });
  }
  return stale;
}

/** Indexes that an earlier run chose, and this one takes in no compression. Their readers are about to lose them. */
export function droppedIndexes(
  after: Suite,
  { indexes }: Pick<Listing, 'indexes'>,
  journal: Journal,
): string[] {
  const chosen = new Set([...after.signed, ...after.indexes].map(withoutCompression));
  return Object.keys(indexes).filter((path) => {
    const entry = journal.get(path);
    return entry !== undefined && !entry.found && !chosen.has(withoutCompression(path));
  });
}

/** The file name up to its version. */
export function packageName(path: string): string {
  return posix.basename(path).replace(/[-_]\d.*/s, '');
}

/** What the tree has of packages whose new versions are lost. Nothing has replaced that, so it stays. */
export function otherVersions(before: Suite | undefined, lost: Set<string>): string[] {
  const names = new Set(Array.from(lost, packageName));
  const held = before?.packages.concat(before.unwanted) ?? [];
  return held.filter((path) => !lost.has(path) && names.has(packageName(path)));
}

/** What `--delete` removes: files that semel wrote, that are still as it wrote them, and that are not `needed`. */
export async function unlistedFiles(needed: string[][], journal: Journal): Promise<JournalEntry[]> {
  const listed = new Set<string>();
  for (const paths of needed) for (const path of paths) listed.add(path);
  const doomed: JournalEntry[] = [];
  for (const entry of journal.entries()) {
    if (listed.has(entry.path)) continue;
    if (!entry.found && (await journal.holds(entry.path, entry.digest))) doomed.push(entry);
    else journal.forget(entry.path);
  }
  return doomed;
}
