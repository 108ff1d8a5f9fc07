import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { SemelError } from '../../../errors.js';
import { isForgeable } from '../../../formats/digest.js';
import { firstFew, quoted } from '../../../formats/printable.js';
import type { Index } from '../../../formats/repository/format.js';
import { formatOf } from '../../../formats/repository/formats.js';
import { isLoneIndex, signedSet } from '../../../formats/repository/layout.js';
import type { ListedFile } from '../../../formats/repository/listing.js';
import { parseUrl } from '../../../http/url.js';
import type { FetchRequest } from '../../../protocol/fetch.js';
import {
  DEFAULT_CHOICE,
  specOf,
  urlUnder,
  type RepositoryFile,
} from '../../../protocol/repository.js';
import type { Cache } from '../../cache/cache.js';
import { SourceFailure } from '../../upstream/failure.js';
import { pathOfIndex, placesOf } from '../index-forms.js';
import { inTurn } from '../mirrors.js';
import { unlessAbsent } from '../missing.js';
import { behindOwnMount } from '../mounts.js';
import { chosenIndexes } from './choice.js';
import { WalkClient } from './client.js';
import { reportGap, type WalkOptions } from './options.js';
import { Packages } from './packages.js';
import { findRoots } from './roots.js';
import { findStart, type Start } from './start.js';

/** A search for all that a client needs to use a repository offline. The indexes are fetched on the way. */
export interface Walk {
  start: Start;
  /** The URL of the root index, without secrets. */
  origin: string;
  client: WalkClient;
  options: WalkOptions;
  packages: Packages;
}

/** Gets as far as a root index that can be believed. */
export async function openWalk(cache: Cache, asked: WalkOptions): Promise<Walk> {
  const url = behindOwnMount(cache.settings(), cache.upstream.proxies.ownAddress, asked.url);
  const options = { ...asked, url };
  const client = new WalkClient(cache, options);
  const roots = await findRoots(client, options, cache.settings());
  const start = await findStart(client, roots, options, cache.now());
  const origin = start.root + start.generation.path;
  return { start, origin, client, options, packages: new Packages(start, options) };
}

/** The chosen indexes and packages. */
export async function* filesIn(walk: Walk): AsyncGenerator<RepositoryFile> {
  const { choice = DEFAULT_CHOICE } = walk.options;
  const chosen = chosenIndexes(walk.start.index.indexes, choice, walk.origin);
  const absent: Index[] = [];
  for (const index of chosen) {
    if (!(yield* filesOf(walk, index))) absent.push(index);
  }
  checkAbsent(walk, chosen.filter(listsPackages), absent.filter(listsPackages));
  checkRpmIndexes(walk, absent);
  walk.packages.check(walk.origin);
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
 * exists. Returns whether the index was found, in a form that we can read if it lists packages.
 */
async function* filesOf(walk: Walk, index: Index): AsyncGenerator<RepositoryFile, boolean> {
  const { forms, readable } = index;
  for (const form of forms.filter((one) => isUsable(walk, one))) {
    for (const file of placesOf(
      walk.start.root,
      walk.origin,
      walk.start.index.acquireByHash,
      form,
    )) {
      const isRead = readable.includes(form);
      if (!(await mayExist(walk, file, isRead))) continue;
      if (!isRead) {
        yield file;
        if (readable.length === 0) return !listsPackages(index);
        break;
      }
      const blob = await walk.client.lease(requestFor(walk, file)).catch(unlessAbsent);
      if (!blob) continue;
      try {
        const spent = walk.client.takeCost(blob.sha256);
        if (!isLoneIndex(walk.origin)) yield { ...file, spent };
        yield* walk.packages.listedIn(index, file.path, blob);
      } finally {
        blob.release();
      }
      return true;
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
  // At a lone mirror, reading an index shows as much.
  if (isRead && !hasSeveral) return true;
  const originOf = (root: string): string => parseUrl(root).origin;
  for (const root of inTurn(client.hosts, originOf, roots)) {
    if (root !== sender && client.hosts.of(originOf(root)).isShunned) continue;
    const url = urlUnder(root, file.location ?? file.path);
    const alone = { ...requestFor(walk, file), url, userMirrors: [], mirrors: [] };
    try {
      if (!(await client.exists(alone, hasSeveral))) continue;
      // Another mirror may lag, or answer any path with a web page, so only its bytes count.
      if (root === sender || (await client.delivers(alone))) return true;
    } catch (error) {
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

/** By its hash, and so with these very bytes. */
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
