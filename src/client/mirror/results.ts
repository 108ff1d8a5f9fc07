import type { ErrorReport } from '../../errors.js';
import type { FileResult } from '../../protocol/fetch.js';
import { blankResult, plannedSources } from '../../protocol/files.js';
import { specOf, type Generation, type RepositoryFile } from '../../protocol/repository.js';
import { isSharedSource } from '../../protocol/shared.js';
import type { FileList } from './file-list.js';
import type { Tree } from './tree.js';

/** How a run of `mirror` ended. In a dry run, what it would do. */
export interface MirrorOutcome {
  /** These two may be very long, so their results are made as they are read, once. */
  added: Iterable<FileResult>;
  kept: Iterable<FileResult>;
  failed: FileResult[];
  /** They are in the cache, but got no name in the tree because others failed. */
  withheld: FileResult[];
  removed: { path: string; size: number }[];
  warnings: string[];
  /** Warnings that `--quiet` drops: the last run gave them too, or they are about a list's mirrors. */
  repeated: string[];
  /** The flags that were left out, and that the tree remembered. */
  remembered: string[];
  suites: MirroredSuite[];
  /** One for each suite that was left as it was. Among several, `suite` says which. */
  errors: (ErrorReport & { suite?: string })[];
}

export interface MirroredSuite {
  /** The path of its root index. */
  index: string;
  /** The directory whose URL clients need. */
  root: string;
  /** What follows that URL in apt's `deb URL DIRECTORY/`, if not `./`. */
  flatDirectory?: string;
  signedBy?: string;
}

export function emptyOutcome(): MirrorOutcome {
  const files = { added: [], kept: [], failed: [], withheld: [], removed: [] };
  return { ...files, warnings: [], repeated: [], remembered: [], suites: [], errors: [] };
}

/** A package that several suites share counts once. */
export function joinOutcomes(all: MirrorOutcome[]): MirrorOutcome {
  if (all.length === 1 && all[0]) return all[0];
  const seen = new Set<string | null>();
  function* distinct(group: 'added' | 'kept'): Generator<FileResult> {
    for (const outcome of all) {
      for (const file of outcome[group]) {
        if (seen.has(file.name)) continue;
        seen.add(file.name);
        yield file;
      }
    }
  }
  return {
    added: [...distinct('added')],
    kept: distinct('kept'),
    failed: all.flatMap(({ failed }) => failed),
    withheld: all.flatMap(({ withheld }) => withheld),
    removed: all.flatMap(({ removed }) => removed),
    warnings: [...new Set(all.flatMap(({ warnings }) => warnings))],
    repeated: all.flatMap(({ repeated }) => repeated),
    remembered: [...new Set(all.flatMap(({ remembered }) => remembered))],
    suites: all.flatMap(({ suites }) => suites),
    errors: all.flatMap(({ errors }) => errors),
  };
}

export function* plannedResults(
  generation: Generation,
  files: FileList,
  tree: Tree,
): Generator<FileResult> {
  for (const file of files) {
    // Whether a package has a signature shows only when that is asked for.
    if (file.digests.length === 0) continue;
    const spec = specOf(generation, file);
    const planned = {
      reason: 'not in the tree',
      sources: plannedSources(spec),
      path: tree.placeOf(file.path),
    };
    yield asListed(Object.assign(blankResult(spec), planned), generation, file);
  }
}

/** `verified` says whether this run has hashed them. */
export function* keptResults(
  generation: Generation,
  files: FileList,
  tree: Tree,
  verified: boolean,
): Generator<FileResult> {
  const given = { ...generation, listedRoots: [] };
  for (const file of files) {
    const kept = {
      status: 'hit',
      reason: 'already in the tree',
      verified,
      path: tree.placeOf(file.path),
    } as const;
    yield asListed(Object.assign(blankResult(specOf(given, file)), kept), generation, file);
  }
}

/** Names a result by its path in the tree, and adds the bytes that the walk downloaded for it. */
export function asListed(
  result: FileResult,
  { signedBy }: Generation,
  file: RepositoryFile,
): FileResult {
  const named = { ...result, name: file.path, ...(signedBy && !result.error && { signedBy }) };
  if (!file.spent) return named;
  const cost = { networkBytes: result.networkBytes, sharedBytes: result.sharedBytes };
  for (const source of file.spent)
    cost[isSharedSource(source) ? 'sharedBytes' : 'networkBytes'] += source.bytes;
  if (result.status === 'planned' || result.error) return { ...named, ...cost };
  return {
    ...named,
    ...cost,
    sources: file.spent,
    status: 'downloaded',
    reason: 'not in the cache',
  };
}
