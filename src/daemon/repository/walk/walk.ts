import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode, SemelError } from '../../../errors.js';
import { isForgeable } from '../../../formats/digest.js';
import { firstFew, printable, quoted } from '../../../formats/printable.js';
import type { Index } from '../../../formats/repository/format.js';
import { formatOf } from '../../../formats/repository/formats.js';
import { isLoneIndex, signedSet } from '../../../formats/repository/layout.js';
import { isParticular, type ListedFile } from '../../../formats/repository/listing.js';
import { findInFilelists } from '../../../formats/repository/primary.js';
import { WHOLE } from '../../../http/extents.js';
import { parseUrl } from '../../../http/url.js';
import type { FetchRequest } from '../../../protocol/fetch.js';
import {
  DEFAULT_CHOICE,
  specOf,
  urlUnder,
  type RepositoryFile,
} from '../../../protocol/repository.js';
import type { Cache } from '../../cache/cache.js';
import type { Blob } from '../../store/files/blob.js';
import { SourceFailure } from '../../upstream/failure.js';
import { pathOfIndex, placesOf } from '../index-forms.js';
import { awaitedIndexes } from '../index-reader.js';
import { unlessAbsent } from '../missing.js';
import { behindOwnMount } from '../mounts.js';
import { chosenIndexes } from './choice.js';
import { WalkClient } from './client.js';
import { reportGap, type WalkOptions } from './options.js';
import { Packages, type Selected } from './packages.js';
import { findRoots } from './roots.js';
import { newestOf, supersededBy, withDependencies, type Candidate } from './selection.js';
import { findStart, type Start } from './start.js';

/** Lists all the files that a client needs to use a repository offline, and fetches its indexes to do so. */
export interface Walk {
  start: Start;
  /** The URL of the root index, without secrets. */
  origin: string;
  client: WalkClient;
  options: WalkOptions;
  packages: Packages;
  /** With `withDeps`, the suites whose packages may need this one's, or the other way round. */
  siblings: Walk[];
}

/** Fetches the root index, and checks its signature and date. */
export async function openWalk(cache: Cache, asked: WalkOptions): Promise<Walk> {
  const url = behindOwnMount(cache.settings(), cache.upstream.proxies.ownAddress, asked.url);
  const options = { ...asked, url };
  const client = new WalkClient(cache, options);
  const roots = await findRoots(client, options, cache.settings());
  const start = await findStart(client, roots, options, cache.now());
  const origin = start.root + start.generation.path;
  const siblings = options.choice?.withDeps ? await openSiblings(cache, options, origin) : [];
  start.generation.basis = [start, ...siblings.map((one) => one.start)]
    .map(({ generation }) => generation.sha256)
    .join();
  return {
    start,
    origin,
    client,
    options,
    packages: new Packages(start, client, options),
    siblings,
  };
}

/** Each is walked in its own right too, and that is when its warnings are given. */
async function openSiblings(cache: Cache, options: WalkOptions, origin: string): Promise<Walk[]> {
  const ignore = (): void => undefined;
  const quietly = {
    ...options,
    siblings: [],
    tree: undefined,
    signature: undefined,
    onUnwanted: ignore,
    warn: ignore,
    warnOfMirror: ignore,
  };
  const walks: Walk[] = [];
  for (const url of options.siblings ?? []) walks.push(await openWalk(cache, { ...quietly, url }));
  return walks.filter((walk) => formatOf(walk.origin) === formatOf(origin));
}

/** The chosen indexes, and then the chosen packages, a few at a time. */
export async function* filesIn(walk: Walk): AsyncGenerator<RepositoryFile[]> {
  yield await readIndexes(walk);
  const selected = walk.packages.detail === 'relations' ? await select(walk) : undefined;
  yield* walk.packages.chosen(walk.origin, selected);
}

async function readIndexes(walk: Walk): Promise<RepositoryFile[]> {
  const { choice = DEFAULT_CHOICE } = walk.options;
  const chosen = chosenIndexes(walk.start.index.indexes, choice, walk.origin);
  const files: RepositoryFile[] = [];
  const absent: Index[] = [];
  for (const index of chosen) {
    if (!(await findIndex(walk, index, files))) absent.push(index);
  }
  checkAbsent(walk, chosen.filter(listsPackages), absent.filter(listsPackages));
  checkRpmIndexes(walk, absent);
  walk.packages.check(walk.origin);
  return files;
}

/** `--newest` and `--with-deps`. */
async function select(walk: Walk): Promise<Selected> {
  const { choice = DEFAULT_CHOICE, warn } = walk.options;
  const format = formatOf(walk.origin);
  const byIndex = await walk.packages.candidates(0);
  const own = byIndex.flat();
  for (const sibling of walk.siblings) {
    await readIndexes(sibling);
    byIndex.push(...(await sibling.packages.candidates(byIndex.length)));
  }
  const all = byIndex.flat();
  const matching = all.filter(({ isWanted }) => isWanted);
  const wanted = choice.newest ? newestOf(matching, format) : matching;
  let chosen = new Set(wanted);
  if (choice.withDeps) {
    const findFiles = (files: Set<string>): ReturnType<typeof findInFilelists> =>
      filesOfPackages([walk, ...walk.siblings], files);
    const found = await withDependencies(wanted, all, machinesFor(all, choice.architectures), {
      format,
      findFiles,
    });
    chosen = found.chosen;
    if (found.unmet.length > 0)
      warn(
        `clients need another repository for ${printable(firstFew(found.unmet))}, which the chosen packages depend on`,
      );
  }
  const taken = own.filter((one) => chosen.has(one));
  const pathsOf = (candidates: Candidate[]): Set<string> =>
    new Set(candidates.map(({ path }) => path));
  return {
    chosen: pathsOf(taken),
    superseded: pathsOf(choice.newest ? supersededBy(taken, own, format) : []),
  };
}

/** The architectures of the machines that the packages may be installed on. */
function machinesFor(all: Candidate[], chosen: string[]): string[] {
  const listed = [...new Set(all.map(({ architecture }) => architecture))];
  const machines = (chosen.length > 0 ? chosen : listed).filter(isParticular);
  return machines.length > 0 ? machines : ['all'];
}

/** Searches rpm's `filelists.xml`. */
async function* filesOfPackages(
  walks: Walk[],
  files: Set<string>,
): ReturnType<typeof findInFilelists> {
  for (const walk of walks) {
    const form = walk.start.index.indexes.find(({ type }) => type === 'filelists')?.forms[0];
    const [file] =
      form && isUsable(walk, form) ? placesOf(walk.start.root, walk.origin, false, form) : [];
    const blob = file && (await walk.client.lease(requestFor(walk, file)).catch(unlessAbsent));
    if (!blob) continue;
    try {
      yield* findInFilelists(blob.read(WHOLE), walk.start.root + file.path, files);
    } finally {
      blob.release();
    }
  }
}

/** apt does without any index but that of its packages, and dnf does not. */
function checkRpmIndexes(walk: Walk, [absent]: Index[]): void {
  if (formatOf(walk.origin).name !== 'rpm') return;
  const weak = absent && `${quoted(absent.forms[0]?.path ?? '')} has a hash that can be forged`;
  const problem = walk.start.index.skipped ?? weak;
  if (problem === undefined) return;
  reportGap(walk.options, `${walk.origin}: an index is left out; ${problem}`, 'dnf may need it.');
}

/**
 * A Release also lists forms and architectures that a mirror lacks. apt takes the first form that
 * exists, and this adds it to `found`. Returns whether there is one, which we can read if it lists packages.
 */
async function findIndex(walk: Walk, index: Index, found: RepositoryFile[]): Promise<boolean> {
  const { start, origin, client, packages } = walk;
  const { forms, readable } = index;
  for (const form of forms.filter((one) => isUsable(walk, one))) {
    for (const file of placesOf(start.root, origin, start.index.acquireByHash, form)) {
      const isRead = readable.includes(form);
      if (!(await mayExist(walk, file, isRead))) continue;
      if (!isRead) {
        found.push(listsPackages(index) ? file : { ...file, isOptional: true });
        if (readable.length === 0) return !listsPackages(index);
        break;
      }
      awaitedIndexes.set(form.digest.hex, packages.detail);
      let blob: Blob | undefined;
      try {
        blob = await client.lease(requestFor(walk, file)).catch(unlessAbsent);
        if (!blob) continue;
        if (!isLoneIndex(origin)) found.push({ ...file, spent: client.takeCost(blob.sha256) });
        await packages.read(index, file.path, blob);
        return true;
      } finally {
        awaitedIndexes.delete(form.digest.hex);
        blob?.release();
      }
    }
  }
  return false;
}

/**
 * Whether an index that a Release lists is published. One mirror is asked at a time: the cache plans
 * a download from several without asking any, and would wait for one that is down.
 */
async function mayExist(walk: Walk, file: RepositoryFile, isRead: boolean): Promise<boolean> {
  if (formatOf(walk.origin).name !== 'apt' || isInTree(walk, file)) return true;
  const { client, start } = walk;
  const { sender, givenRoots, listedRoots } = start.generation;
  const roots = [...new Set([sender, ...givenRoots, ...listedRoots])];
  const hasSeveral = roots.length > 1;
  // With one mirror, the download that follows answers the question.
  if (isRead && !hasSeveral) return true;
  for (const root of roots) {
    if (root !== sender && client.hosts.of(parseUrl(root).origin).isShunned) continue;
    const url = urlUnder(root, file.location ?? file.path);
    const alone = { ...requestFor(walk, file), url, userMirrors: [], mirrors: [] };
    try {
      if (!(await client.exists(alone, hasSeveral))) continue;
      // Another mirror may lag, or answer any path with a web page, so only its bytes count.
      if (root === sender || (await client.delivers(alone))) return true;
    } catch (error) {
      // It is there with other bytes. The download will say so, and how to go on without it.
      if (root === sender && hasCode(error, 'size-mismatch', 'digest-mismatch')) return true;
      if (!hasSeveral || !(error instanceof SourceFailure)) throw error;
      // If the sender of the root index gives no answer, only the download can tell.
      if (root === sender) return true;
    }
  }
  return false;
}

/** apt-ftparchive lists the `Release` that it is writing. */
function isUsable(walk: Walk, form: ListedFile): boolean {
  if (isLoneIndex(walk.origin)) return true;
  const isSigned = signedSet(walk.origin).includes(
    walk.start.root + pathOfIndex(walk.start.root, walk.origin, form),
  );
  return !isSigned && (!walk.options.keyring || !isForgeable(form.digest));
}

/** Whether the tree has this index under its by-hash name, and so with the right bytes. */
function isInTree(walk: Walk, { location, aliases }: RepositoryFile): boolean {
  return aliases !== undefined && location !== undefined && treeHas(walk, location);
}

function treeHas({ options: { tree } }: Walk, path: string): boolean {
  return tree !== undefined && existsSync(join(tree, path));
}

function requestFor({ start, options: { tree } }: Walk, file: RepositoryFile): FetchRequest {
  return { ...specOf(start.generation, file), localCopy: tree && join(tree, file.path) };
}

/** Many mirrors carry only some architectures. But one that was asked for, or that the tree has, must be there. */
function checkAbsent(walk: Walk, chosen: Index[], absent: Index[]): void {
  const { choice = DEFAULT_CHOICE, warn } = walk.options;
  const pathsOf = ({ forms }: Index): string[] =>
    forms.map((one) => pathOfIndex(walk.start.root, walk.origin, one));
  const isNeeded = (index: Index): boolean =>
    choice.architectures.includes(index.architecture ?? '') ||
    pathsOf(index).some((path) => treeHas(walk, path));
  const named = (indexes: Index[]): string =>
    firstFew(indexes.map((index) => pathsOf(index)[0] ?? ''));
  const refuse = (problem: string): SemelError =>
    new SemelError('no-source', `${walk.origin} ${problem}`, {
      hint: walk.options.keyring
        ? 'With --keyring an index needs a better hash than MD5 or SHA-1. If the mirror is being updated, try later.'
        : 'semel reads plain, gzip, xz, zstd, bzip2 and lz4 indexes. If the mirror is being updated, try later.',
    });
  if (absent.length === chosen.length) {
    throw refuse('lists no readable package index that its mirror has');
  }
  const needed = absent.filter(isNeeded);
  if (needed.length > 0) throw refuse(`lists ${named(needed)}, which its mirror lacks`);
  if (absent.length > 0)
    warn(
      `${walk.origin} lists ${named(absent)}, which its mirror lacks in any form that semel reads`,
    );
}

function listsPackages({ forms, readable }: Index): boolean {
  return (
    readable.length > 0 || forms.some(({ path }) => /(^|\/)(Packages|Sources)\.lzma$/.test(path))
  );
}
