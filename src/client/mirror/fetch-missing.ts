import type { ErrorCode, SemelError } from '../../errors.js';
import { withoutUserinfo } from '../../http/url.js';
import { DEFAULT_JOBS, type FileResult } from '../../protocol/fetch.js';
import {
  isFromSender,
  withFirstRoot,
  withoutQuery,
  type Generation,
  type RepositoryFile,
} from '../../protocol/repository.js';
import { runBatch } from '../batch.js';
import type { Tracker } from '../progress.js';
import { errorFrom } from '../transport.js';
import type { FileList } from './file-list.js';
import { asListed } from './results.js';

/** These would fail every file that is left. */
export const FATAL: ErrorCode[] = ['interrupted', 'daemon', 'bad-config', 'disk-full'];

/** How many of a metalink's or a mount's mirrors share the work. They are listed best first. */
const MAX_LISTED = 4;

export type FetchFile = (
  generation: Generation,
  file: RepositoryFile,
  tracker: Tracker,
) => Promise<FileResult | undefined>;

/** Carries on past a file that fails, so that the next run has less to do. One tracker hears of them all. */
export async function fetchMissing(
  generation: Generation,
  files: FileList,
  fetch: FetchFile,
  { jobs = DEFAULT_JOBS, capacity, tracker }: { jobs?: number; capacity: number; tracker: Tracker },
): Promise<FileResult[]> {
  const pool = new MirrorPool(generation);
  const total = new Total(files, tracker);
  const results: FileResult[] = [];
  let fatal: SemelError | undefined;
  // The least busy mirror is known only when a file's turn has come.
  const handedOver = pool.size > 1 ? jobs : capacity;
  const batch = runBatch<RepositoryFile, FileResult>(files, handedOver, async (file) => {
    if (fatal) return { items: [] };
    const part = total.track(file);
    const work = (ordered: Generation): ReturnType<FetchFile> => fetch(ordered, file, part);
    const result = await (pool.size === 1 || isFromSender(file)
      ? work(generation)
      : pool.use(work));
    part.update({ networkBytes: result ? result.networkBytes + result.sharedBytes : 0 });
    part.end();
    const error = result?.error;
    if (error && FATAL.includes(error.code)) fatal ??= errorFrom(error);
    return result ? { result: asListed(result, generation, file) } : { items: [] };
  });
  for await (const result of batch) results.push(result);
  if (fatal) throw fatal;
  return results;
}

/** The progress of many files, as that of one. */
class Total {
  readonly #count: number;
  readonly #tracker: Tracker;
  readonly #sum = { heldBytes: 0, networkBytes: 0 };
  #finished = 0;

  constructor(files: FileList, tracker: Tracker) {
    this.#count = files.length;
    this.#tracker = tracker;
    tracker.update({ size: files.bytes });
    this.#report();
  }

  track({ size = 0 }: RepositoryFile): Tracker {
    const own = { heldBytes: 0, networkBytes: 0 };
    const update: Tracker['update'] = (change) => {
      for (const field of ['heldBytes', 'networkBytes'] as const) {
        const value = change[field] ?? own[field];
        this.#sum[field] += value - own[field];
        own[field] = value;
      }
      this.#report();
    };
    const end = (): void => {
      this.#finished += 1;
      update({ heldBytes: size });
    };
    return { update, end };
  }

  #report(): void {
    this.#tracker.update({ name: `${this.#finished}/${this.#count} files`, ...this.#sum });
  }
}

/**
 * Spreads the files of a repository over its mirrors. A fast mirror is free sooner, and so gets more.
 * This only says which to ask first; the daemon fails over to the others.
 */
class MirrorPool {
  readonly #generation: Generation;
  /** Files under way at each root, and those that it failed to deliver. */
  readonly #loads: Map<string, number>;

  constructor(generation: Generation) {
    const { givenRoots, listedRoots } = generation;
    const roots = givenRoots.length > 0 ? givenRoots : listedRoots.slice(0, MAX_LISTED);
    this.#generation = generation;
    this.#loads = new Map(roots.map((root) => [root, 0]));
  }

  get size(): number {
    return this.#loads.size;
  }

  /** Runs `work` with the least busy mirror first, and the others to fall back on. */
  async use(
    work: (generation: Generation) => Promise<FileResult | undefined>,
  ): Promise<FileResult | undefined> {
    const root = [...this.#loads].sort(([, one], [, other]) => one - other)[0]?.[0] ?? '';
    this.#addLoad(root, 1);
    const result = await work(withFirstRoot(this.#generation, root));
    if (!result || !this.#wasPassedOver(root, result)) this.#addLoad(root, -1);
    return result;
  }

  /** Whether another of the mirrors sent the file. An unknown source is where a redirect led. */
  #wasPassedOver(root: string, { sources: [main] }: FileResult): boolean {
    const isAt = (one: string): boolean =>
      main?.url.startsWith(withoutQuery(withoutUserinfo(one))) ?? false;
    return !isAt(root) && [...this.#loads.keys()].some(isAt);
  }

  #addLoad(root: string, change: number): void {
    this.#loads.set(root, (this.#loads.get(root) ?? 0) + change);
  }
}
