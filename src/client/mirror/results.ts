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
  /** The flags that were left out, and that the tree remembered. */
  remembered: string[];
  signedBy?: string;
  error?: ErrorReport;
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

/** Under its path in the repository, and with what the walk spent on it. */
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
