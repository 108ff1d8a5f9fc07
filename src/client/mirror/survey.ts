import { join } from 'node:path';
import type { ListRequest, RepositoryFile } from '../../protocol/repository.js';
import type { DaemonClient } from '../client.js';
import { FileList } from './file-list.js';
import type { Journal } from './journal.js';
import { listRepository, type Listing } from './listing.js';
import { placed, type Placement } from './placement.js';
import { entriesOf, planFor, type Plan, type PlanOptions } from './plan.js';
import { staleIndexes, type Removal } from './retirement.js';
import { hashOf } from './settings.js';
import { rootId, suiteName, type Settings, type Suite } from './suites.js';
import type { Tree } from './tree.js';

/** What a repository has now, and how the tree differs. */
export interface Survey {
  listing: Listing;
  plan: Plan;
  before: Suite | undefined;
  /** The record of the suite once the tree has all of it. */
  after: Suite;
  /** Another tool's indexes that contradict the new root index. */
  staleIndexes: Removal[];
}

/** If the tree has all of the current generation, this costs only the signed set. */
export async function survey(
  daemon: DaemonClient,
  request: Omit<ListRequest, 'url' | 'complete'> & Settings,
  placement: Placement,
  { tree, journal, suites }: { tree: Tree; journal: Journal; suites: Suite[] },
  options: PlanOptions,
): Promise<Survey> {
  const { choice, include, exclude, keyring } = request;
  const settings = { choice, include, exclude, ...(keyring && { keyring }) };
  const isAlike = (suite: Suite): boolean =>
    suite.settings !== undefined && suite.choice === hashOf(settings) && !suite.missing;
  const before = suites.find(({ name }) => name === placement.name);
  const complete = before && isAlike(before) ? [before.basis ?? before.sha256] : [];
  const asked = {
    ...request,
    url: placement.url,
    tree: join(request.tree, placement.prefix).replace(/(?<=.)\/$/, ''),
  };
  const list = async (complete: string[]): Promise<Listing> =>
    placed(await listRepository(daemon, { ...asked, complete }), placement);
  let listing = await list(complete);
  if (before && complete.includes(listing.generation.basis)) {
    const kept = await intactFiles(before, journal, options);
    if (kept) {
      const plan = await planFor(listing.files, journal, options, kept);
      const warnings = [...new Set([...listing.warnings, ...before.warnings])];
      const signed = Array.from(listing.files, (file) => file.path);
      return {
        listing: { ...listing, warnings },
        plan,
        before,
        after: { ...before, ...sourceOf(listing), settings, signed, warnings },
        staleIndexes: [],
      };
    }
    listing = await list([]);
  }
  const settled = new Set(before?.listedTwice);
  const plan = await planFor(listing.files, journal, { ...options, settled });
  const after = suiteOf(listing, settings, before, journal);
  return {
    listing,
    plan,
    before,
    after,
    staleIndexes: await staleIndexes(tree, after, listing, journal),
  };
}

function sourceOf({ generation }: Listing): Pick<Suite, 'roots' | 'signedBy'> {
  const { givenRoots, listedRoots, signedBy } = generation;
  return {
    roots: [...givenRoots, ...listedRoots].map(rootId).sort(),
    ...(signedBy && { signedBy }),
  };
}

/** The indexes and packages of a suite, if the tree still has every one. */
async function intactFiles(
  suite: Suite,
  journal: Journal,
  { rereads, signal }: PlanOptions,
): Promise<FileList | undefined> {
  const files = new FileList();
  const kinds = { package: suite.packages, index: suite.indexes, alias: suite.aliases };
  for (const kind of ['package', 'index', 'alias'] as const) {
    for (const path of kinds[kind]) {
      signal.throwIfAborted();
      const entry = journal.get(path);
      if (!entry || !(await journal.holds(path, entry.digest, entry.size, rereads)))
        return undefined;
      if (kind !== 'alias') files.push({ path, kind, digests: [entry.digest], size: entry.size });
    }
  }
  return files;
}

function suiteOf(
  listing: Listing,
  settings: Settings,
  before: Suite | undefined,
  journal: Journal,
): Suite {
  const { generation, files, unwanted, warnings } = listing;
  const paths: Record<RepositoryFile['kind'], string[]> = { signed: [], index: [], package: [] };
  const aliases: string[] = [];
  const listedTwice: string[] = [];
  for (const file of files) {
    paths[file.kind].push(journal.intern(file.path));
    if (file.signature !== undefined) paths[file.kind].push(journal.intern(file.signature));
    if (file.aliases) aliases.push(...file.aliases);
    if (file.alternates) listedTwice.push(entriesOf(file));
  }
  const isNamedByHash = (path: string): boolean => {
    const hex = journal.get(path)?.digest.hex;
    return hex !== undefined && path.includes(hex);
  };
  return {
    name: suiteName(generation.path),
    sha256: generation.sha256,
    basis: generation.basis,
    choice: hashOf(settings),
    settings,
    ...sourceOf(listing),
    architectures: listing.architectures,
    flatDepth: listing.climb > 0 ? listing.flatDepth : 0,
    listedTwice,
    signed: paths.signed,
    indexes: paths.index,
    aliases,
    packages: paths.package,
    unwanted: unwanted.flatMap((path) => [path, `${path}.sig`].filter((one) => journal.get(one))),
    superseded:
      before && before.sha256 !== generation.sha256
        ? [...before.aliases, ...before.indexes.filter(isNamedByHash)]
        : (before?.superseded ?? []),
    warnings,
  };
}
