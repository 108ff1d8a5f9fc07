import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { withoutCompression } from '../../formats/repository/apt.js';
import type { Listing } from './listing.js';
import type { Journal, JournalEntry } from './journal.js';
import { filesOf, type Suite } from './suites.js';

/**
 * Files of the generation before that would mislead a reader of the new one, and so go even without
 * `--delete`: a root index or signature that is no longer published, and an index that the new root
 * index lists with other bytes.
 */
export function misleading(
  before: Suite | undefined,
  after: Suite,
  { indexes }: Pick<Listing, 'indexes'>,
  journal: Journal,
): JournalEntry[] {
  const current = new Set(filesOf(after));
  return [...journal.entries()].filter(({ path, digest, found }) => {
    if (found || current.has(path)) return false;
    return before?.signed.includes(path) || (indexes[path] ?? digest.hex) !== digest.hex;
  });
}

/** Indexes that another tool left, and that are not chosen. Nothing updates or removes them, so they come to mislead too. */
export function abandoned(
  directory: string,
  after: Suite,
  { indexes }: Pick<Listing, 'indexes'>,
  journal: Journal,
): string[] {
  const current = new Set([...after.signed, ...after.indexes]);
  return Object.keys(indexes)
    .filter((path) => !current.has(path) && (journal.get(path)?.found ?? !journal.get(path)))
    .map((path) => join(directory, path))
    .filter((place) => existsSync(place));
}

/** Indexes that an earlier run chose, and this one takes in no compression. Their readers are about to lose them. */
export function dropped(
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

/** What `--delete` removes: files that semel wrote, that are still as it wrote them, and that no suite lists. */
export async function unlisted(suites: Suite[], journal: Journal): Promise<JournalEntry[]> {
  const listed = new Set(suites.flatMap(filesOf));
  const doomed: JournalEntry[] = [];
  for (const entry of [...journal.entries()].filter(({ path }) => !listed.has(path))) {
    if (!entry.found && (await journal.holds(entry.path, entry.digest))) doomed.push(entry);
    else journal.forget(entry.path);
  }
  return doomed;
}
