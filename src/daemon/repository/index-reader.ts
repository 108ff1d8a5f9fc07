import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inflateRawSync } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { SemelError, type ErrorReport } from '../../errors.js';
import type { RepositoryFormat, RootIndex } from '../../formats/repository/format.js';
import { parseRootIndex } from '../../formats/repository/root-index.js';
import { WHOLE } from '../../http/extents.js';
import { spawnWorker } from '../spawn-worker.js';
import type { Blob } from '../store/files/blob.js';
import type { Segment } from '../store/files/layout.js';

/** Nearly all that parsing allocates is dropped at once, so a larger nursery only costs memory. */
const HEAP = { maxYoungGenerationSizeMb: 6, maxOldGenerationSizeMb: 512 };

export interface IndexJob {
  content: Uint8Array | Segment[];
  /** For messages. */
  origin: string;
  format: RepositoryFormat['name'];
  detail: Detail;
}

/** The catalogue needs only the rows, a walk the files too, and a choice by version their relations as well. */
const DETAILS = ['rows', 'files', 'relations'] as const;
export type Detail = (typeof DETAILS)[number];

/** What a package index lists. Each list is of deflated batches of lines, for `batchesOf`. */
export interface PackageIndex {
  /** Of the whole index, unpacked. */
  sha256: string;
  /** Each `ListedFile` as JSON, in the order of the index. */
  files: Uint8Array[];
  /** The `Relations` of each, in batches of the same lengths. */
  relations: Uint8Array[];
  count: number;
  /** The rows of its listing, sorted. */
  rows: Uint8Array[];
  /** The entries that were left out, and why the first was. `named` has `[path, problem]` for those that give a path. */
  skipped: { count: number; first?: string; named: Uint8Array[] };
}

export type IndexReply = { index: PackageIndex } | { error: ErrorReport };

/** A walk and the catalogue want the same index at about the same time, and share one reading. */
const recent = new LRUCache<string, { detail: Detail; reading: Promise<PackageIndex> }>({
  max: 2,
  ttl: 10_000,
  ttlAutopurge: true,
});

/** By digest: the indexes that a walk is fetching. The catalogue starts to read each as soon as it is whole. */
export const awaitedIndexes = new Map<string, Detail>();

export function readRootIndex(blob: Blob, url: string): Promise<RootIndex> {
  return parseRootIndex(blob.read(WHOLE), url);
}

/** Reads a package index to its end before returning any of it, since damage may show only there. */
export async function readIndex(
  blob: Blob,
  job: Omit<IndexJob, 'content'>,
  signal: AbortSignal,
): Promise<PackageIndex> {
  const key = `${job.format} ${blob.sha256}`;
  const earlier = recent.get(key);
  // A failure is not shared: it names the other reader's URL, or that reader gave up.
  const isEnough = earlier && DETAILS.indexOf(earlier.detail) >= DETAILS.indexOf(job.detail);
  const shared = isEnough && (await earlier.reading.catch(() => undefined));
  if (shared) return shared;
  const reading = readOnThread({ ...job, content: blob.content }, signal);
  if (job.detail !== 'rows') recent.set(key, { detail: job.detail, reading });
  return reading;
}

/** Lets other requests be served between batches. */
export async function* batchesOf(
  deflated: readonly Uint8Array[],
  signal: AbortSignal,
): AsyncGenerator<string[]> {
  for (const batch of deflated) {
    yield linesIn(batch);
    await nextTurn();
    signal.throwIfAborted();
  }
}

export function linesIn(batch: Uint8Array): string[] {
  return inflateRawSync(batch).toString().split('\n');
}

/** A thread of its own gives back all the memory of parsing when it ends. */
async function readOnThread(job: IndexJob, signal: AbortSignal): Promise<PackageIndex> {
  signal.throwIfAborted();
  const worker = spawnWorker('repository/index.worker', { workerData: job, resourceLimits: HEAP });
  try {
    const [reply] = (await once(worker, 'message', { signal })) as [IndexReply];
    if ('error' in reply) throw new SemelError(reply.error.code, reply.error.message, reply.error);
    return reply.index;
  } finally {
    await worker.terminate();
  }
}
