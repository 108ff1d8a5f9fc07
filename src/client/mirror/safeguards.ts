import { SemelError } from '../../errors.js';
import { firstFew, printable, quoted } from '../../formats/printable.js';
import { isPackageIndex, withoutCompression } from '../../formats/repository/apt.js';
import { redactUrl } from '../../http/url.js';
import { unsafeUpdate, withoutQuery } from '../../protocol/repository.js';
import { areOneName, foldName } from '../output/name-clashes.js';
import type { Journal } from './journal.js';
import { packageName } from './retirement.js';
import { architecturesOf } from './settings.js';
import { isSigned, rootId, type Suite } from './suites.js';
import type { Survey } from './survey.js';
import type { Tree } from './tree.js';

/** Refuses, before anything is written, an update that would cost the tree something or break it. */
export function checkUpdate(found: Survey, tree: Tree, suites: Suite[], isLast: boolean): void {
  const others = suites.filter(({ name }) => name !== found.after.name);
  checkSamePlace(found);
  checkSameRepository(found);
  checkStillSigned(found);
  checkParts(found, tree);
  checkSharedPackages(found, others);
  checkNotListed(found, others);
  checkUsable(found);
  // The patterns may be meant for a later suite of the run.
  if (isLast) checkAnyPackage(found, others);
}

/**
 * On a disk that ignores case, one of two such files would overwrite the other, or be deleted with
 * it. So --force does not lift this.
 */
export function checkNamesDiffer({ after, plan }: Survey, tree: Tree, journal: Journal): void {
  if (plan.missing.length === 0) return;
  const { signed, indexes, aliases, packages } = after;
  function* paths(): Generator<string> {
    for (const list of [signed, indexes, aliases, packages]) yield* list;
    for (const { path } of journal.entries()) yield path;
  }
  // Of two names that clash at least one is not folded, and most names are.
  const unfolded = new Map<string, string>();
  for (const path of paths()) if (foldName(path) !== path) unfolded.set(foldName(path), path);
  for (const path of unfolded.size > 0 ? paths() : []) {
    const other = unfolded.get(foldName(path)) ?? path;
    if (other === path || !areOneName(tree.placeOf(path), tree.placeOf(other))) continue;
    const problem = `the tree's disk does not tell ${quoted(path)} from ${quoted(other)}`;
    throw new SemelError('disk', problem, {
      hint: 'Keep the tree on a case-sensitive volume, or leave one out with --exclude.',
    });
  }
}

export function namesOf(names: string[]): string {
  return printable(firstFew(names));
}

/** Why clients of the tree would not get their files from it. */
export function redirection({ listing }: Survey): string | undefined {
  const url = listing.elsewhere;
  return url && `the index sends clients to other servers (xml:base), as for ${redactUrl(url)}`;
}

function checkSamePlace({ before, after }: Survey): void {
  if (!before || before.name === after.name) return;
  throw unsafeUpdate(
    `the index lists packages outside the repository's directory, so its root index would move to ${printable(after.name)}`,
    'Clients would need another URL. Leave such packages out with --exclude.',
  );
}

/**
 * Most repositories name no publisher, so a new URL is judged by its packages. If it lacks over half
 * of the tree's, or has other builds of them, it is another repository and not another mirror.
 */
function checkSameRepository({ listing, before, after, plan: { replaced } }: Survey): void {
  const { sender } = listing.generation;
  if (!before || before.sha256 === after.sha256 || before.roots?.includes(rootId(sender))) return;
  const names = new Set([...after.packages, ...listing.unwanted].map(packageName));
  const lost = before.packages.filter(
    (path) => replaced.has(path) || !names.has(packageName(path)),
  );
  if (lost.length <= before.packages.length / 2) return;
  throw unsafeUpdate(
    `${redactUrl(withoutQuery(sender))} seems to be another repository: it lacks ${lost.length} of the tree's ${before.packages.length} packages, such as ${quoted(lost[0] ?? '')}`,
    'Check the URL and the directory.',
  );
}

/** Clients that check signatures would lose the tree, even if semel checks none. */
function checkStillSigned({ before, after }: Survey): void {
  if (!before || !isSigned(before) || isSigned(after) || after.signedBy) return;
  throw unsafeUpdate(
    "the repository's root index has no signature, and the tree's has one",
    'The mirror may be in the middle of an update; try again later.',
  );
}

/** Refuses to drop an architecture or a component. In another tool's tree, the index files show which there are. */
function checkParts({ listing, before, after }: Survey, tree: Tree): void {
  const stemsOf = (paths: string[]): string[] =>
    paths.filter(isPackageIndex).map(withoutCompression);
  const had = before
    ? [...stemsOf(before.indexes), ...architecturesOf(before)]
    : stemsOf(Object.keys(listing.indexes).filter((path) => tree.stat(path)));
  const has = new Set([...stemsOf([...after.signed, ...after.indexes]), ...architecturesOf(after)]);
  const lost = [...new Set(had)].filter((part) => !has.has(part));
  if (lost.length === 0) return;
  throw unsafeUpdate(
    `the tree has ${namesOf(lost)}, which this run would drop`,
    'If the repository still has that, add it with --arch, --component or --sources.',
  );
}

/** Refuses to replace another suite's package, unless both come from one mirror and so share that file upstream. */
function checkSharedPackages({ after, plan: { replaced } }: Survey, others: Suite[]): void {
  for (const { name, roots, packages } of others) {
    if (roots?.some((root) => after.roots?.includes(root))) continue;
    const shared = packages.filter((path) => replaced.has(path));
    if (shared.length === 0) continue;
    throw unsafeUpdate(
      `the tree's ${printable(name)} lists ${namesOf(shared)} too, with other bytes`,
      'Give each repository a directory of its own.',
    );
  }
}

/** A `Packages` that is updated alone would contradict the `Release` that the tree has over it. */
function checkNotListed({ after }: Survey, others: Suite[]): void {
  const over = others.find(({ indexes }) => indexes.map(withoutCompression).includes(after.name));
  if (!over) return;
  throw unsafeUpdate(
    `the tree's ${namesOf(over.signed)} would not match the new ${printable(after.name)}`,
    'Give the URL of the Release. If the repository has none any more, remove that from the tree.',
  );
}

function checkUsable(found: Survey): void {
  const { staleIndexes } = found;
  const problem = redirection(found);
  if (problem) throw unsafeUpdate(problem, 'The tree would work only while those servers do.');
  if (staleIndexes.length > 0) {
    throw unsafeUpdate(
      `the tree has ${namesOf(staleIndexes.map(({ path }) => path))} from another tool, which would not match the new root index`,
      'Remove those indexes; --force does so too.',
    );
  }
}

function checkAnyPackage({ listing, after }: Survey, others: Suite[]): void {
  const [example] = listing.unwanted;
  const isEmpty = [after, ...others].every(
    (one) => one.packages.length + one.unwanted.length === 0,
  );
  if (isEmpty && example !== undefined && after.settings?.include.length) {
    throw unsafeUpdate(
      'the patterns leave no package for the tree',
      `They must match a file's whole name or path, such as ${quoted(example)}.`,
    );
  }
}
