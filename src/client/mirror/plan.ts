import { join } from 'node:path';
import { SemelError } from '../../errors.js';
import { formatSize } from '../../formats/units.js';
import { signatureFile, type RepositoryFile } from '../../protocol/repository.js';
import { freeBytes, makeRoom, type Evictor } from '../output/room.js';
import { FileList } from './file-list.js';
import type { Journal } from './journal.js';
import type { Tree } from './tree.js';

const BLOCK_BYTES = 4096;

/** What a tree has of a generation, and what it lacks. */
export interface Plan {
  kept: FileList;
  /** Packages first, root indexes last. */
  missing: FileList;
  /** Packages that are to get other bytes under their old paths. */
  replaced: Set<string>;
}

export interface PlanOptions {
  /** Hash even the files that look untouched. */
  rereads: boolean;
  signal: AbortSignal;
  /** The `entriesOf` each package with several digests, as they were when the tree got it. */
  settled?: Set<string>;
}

/** All that the indexes say of a package that they list more than once. */
export function entriesOf({ path, digests, alternates = [] }: RepositoryFile): string {
  const all = [...digests, ...alternates.flatMap((one) => one.digests)];
  return [path, ...all.map(({ hex }) => hex).sort()].join(' ');
}

/** `kept` may hold files that are known to be in the tree already. */
export async function planFor(
  files: FileList,
  journal: Journal,
  { rereads, signal, settled }: PlanOptions,
  kept = new FileList(),
): Promise<Plan> {
  const plan: Plan = { kept, missing: new FileList(), replaced: new Set() };
  const later: Record<'index' | 'signed', RepositoryFile[]> = { index: [], signed: [] };
  for (const listed of files) {
    signal.throwIfAborted();
    const { kind, path, alternates } = listed;
    // Only the server knows which of several entries is right. It is asked again when they change.
    const known = alternates && settled?.has(entriesOf(listed)) ? journal.get(path) : undefined;
    const held = known && { ...listed, digests: [known.digest], size: known.size };
    const file = held ?? listed;
    const [digest] = file.digests;
    const mayBeKept = digest !== undefined && (!alternates || held !== undefined);
    const isKept = mayBeKept && (await journal.holds(path, digest, file.size, rereads));
    if (isKept) kept.push(file);
    else if (kind !== 'package') later[kind].push(file);
    else {
      plan.missing.push(listed);
      const old = journal.get(path)?.digest;
      if (old?.algorithm === digest?.algorithm && old?.hex !== digest?.hex) plan.replaced.add(path);
    }
    if (file.signature === undefined) continue;
    // No index gives its digest, but it changes only with its package.
    const entry = isKept ? journal.get(file.signature) : undefined;
    const hasSignature =
      entry && (await journal.holds(entry.path, entry.digest, entry.size, rereads));
    const signature = signatureFile(file.signature);
    if (hasSignature) kept.push({ ...signature, digests: [entry.digest], size: entry.size });
    else plan.missing.push(signature);
  }
  for (const file of [...later.index, ...later.signed]) plan.missing.push(file);
  return plan;
}

/**
 * The old generation stays until the new one is whole, so nothing that is to be deleted counts as free.
 * A cache on the same disk gives way, or in a dry run says whether it could.
 */
export async function lackOfSpace(
  tree: Tree,
  files: Iterable<RepositoryFile>,
  daemon: Evictor,
  dryRun: boolean,
): Promise<SemelError | undefined> {
  const needs = new Map<string, number>();
  for (const { path, size = 1 } of files) {
    const mount = tree.mountOf(path);
    needs.set(mount, (needs.get(mount) ?? 0) + Math.ceil(size / BLOCK_BYTES) * BLOCK_BYTES);
  }
  for (const [mount, needed] of needs) {
    const directory = join(tree.directory, mount);
    const free = freeBytes(directory);
    if (needed <= free || (await makeRoom(daemon, directory, needed, dryRun))) continue;
    const problem = `${directory} needs ${formatSize(needed)} more, and its disk has ${formatSize(free)} free`;
    return new SemelError('disk-full', problem, {
      hint: 'Free some space, or choose less with --arch, --component or --exclude.',
    });
  }
  return undefined;
}
