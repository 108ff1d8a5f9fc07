import { createHash } from 'node:crypto';
import { existsSync, rmSync } from 'node:fs';
import { dirname, posix } from 'node:path';
import * as v from 'valibot';
import { diskError } from '../../errors.js';
import { isPackageIndex, withoutCompression } from '../../formats/repository/apt.js';
import { withoutUserinfo } from '../../http/url.js';
import { makeDirectory } from '../../protocol/locations.js';
import { readRecords, writeRecords } from './records.js';
import type { Tree } from './tree.js';

const strings = v.array(v.string());
const settingsSchema = v.object({
  choice: v.object({
    architectures: strings,
    components: strings,
    sources: v.boolean(),
    contents: v.boolean(),
    newest: v.optional(v.boolean()),
    withDeps: v.optional(v.boolean()),
    allowMissing: v.optional(v.boolean()),
  }),
  include: strings,
  exclude: strings,
  keyring: v.optional(v.object({ openpgp: strings, minisign: strings })),
});

/** The flags that a suite keeps from one run to the next. */
export type Settings = v.InferOutput<typeof settingsSchema>;

const suiteSchema = v.object({
  /** The path of its root index. */
  name: v.string(),
  sha256: v.string(),
  /** As in `Generation`. Without it, `sha256`. */
  basis: v.optional(v.string()),
  /** A hash of all that decides which files are chosen. */
  choice: v.string(),
  /** The records of version 0.1.0 have only that hash, and none of the next three fields either. */
  settings: v.optional(settingsSchema),
  signedBy: v.optional(v.string()),
  /** The mirrors that it came from. They are hashed, since a web server may give this record out. */
  roots: v.optional(strings),
  /** Those that only its packages state. */
  architectures: v.optional(strings),
  /** As in `ListSummary`. */
  flatDepth: v.optional(v.number()),
  /** What `--allow-missing` left out. Every run asks for it again. */
  missing: v.optional(strings),
  /** The `entriesOf` each package that is listed with several digests. */
  listedTwice: v.optional(strings),
  signed: strings,
  indexes: strings,
  /** The second names of indexes and packages. */
  aliases: strings,
  packages: strings,
  /** Packages that it lists and the tree has, but that were not chosen this time. */
  unwanted: strings,
  /** The indexes of the generation before that are named by their hash, for a reader in mid-update. */
  superseded: strings,
  warnings: v.array(v.string()),
});

/** One root index of a tree, and the files that belong to it. Several may share a pool. */
export type Suite = v.InferOutput<typeof suiteSchema>;

const unfinishedSchema = v.object({ name: v.string(), settings: settingsSchema, paths: strings });

/** A run that has not switched over yet, and the packages that it needs. */
export type Unfinished = v.InferOutput<typeof unfinishedSchema>;

/** `Release` and `InRelease` are one suite, as are the forms of a lone `Packages`. */
export function suiteName(rootIndex: string): string {
  if (isPackageIndex(rootIndex)) return withoutCompression(rootIndex);
  return posix.basename(rootIndex) === 'Release'
    ? rootIndex.replace(/Release$/, 'InRelease')
    : rootIndex;
}

/** A token in the login or the query may change while the mirror stays the same. */
export function rootId(root: string): string {
  const address = withoutUserinfo(root).replace(/\?.*/s, '');
  return createHash('sha256').update(address).digest('hex').slice(0, 16);
}

/** A suite whose root index has been removed by hand no longer keeps its files. */
export function readSuites(tree: Tree): Suite[] {
  return [...readRecords(tree.statePath('suites'), suiteSchema)].filter(({ signed }) =>
    signed.some((path) => tree.stat(path)),
  );
}

export function writeSuites(tree: Tree, suites: Suite[]): Promise<void> {
  return writeRecords(tree.statePath('suites'), suites);
}

/** Like a suite, a run is dropped by removing the directory of its root index. */
export function readUnfinished(tree: Tree): Unfinished[] {
  return [...readRecords(tree.statePath('unfinished'), unfinishedSchema)].filter(({ name }) =>
    existsSync(dirname(tree.placeOf(name))),
  );
}

export async function writeUnfinished(tree: Tree, runs: Unfinished[]): Promise<void> {
  const path = tree.statePath('unfinished');
  try {
    for (const { name } of runs) makeDirectory(dirname(tree.placeOf(name)));
    if (runs.length > 0) await writeRecords(path, runs);
    else rmSync(path, { force: true });
  } catch (error) {
    throw diskError(`write in ${tree.directory}`, error);
  }
}

export function isSigned({ signed }: Suite): boolean {
  return signed.some((path) => /(^|\/)InRelease$|\.(gpg|asc|sig)$/.test(path));
}

/** All the paths that a suite keeps. */
export function listsOf(suite: Suite): string[][] {
  const { signed, indexes, aliases, packages, unwanted, superseded } = suite;
  return [signed, indexes, aliases, packages, unwanted, superseded];
}

/** The record while a switch is under way. After a crash it keeps both generations' files, and forces a full run. */
export function duringSwitch(before: Suite | undefined, after: Suite): Suite {
  const signed = [...new Set([...after.signed, ...(before?.signed ?? [])])];
  return {
    ...after,
    signed,
    choice: '',
    unwanted: after.unwanted.concat(...(before ? listsOf(before) : [])),
  };
}
