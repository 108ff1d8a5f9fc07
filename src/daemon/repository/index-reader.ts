import { on } from 'node:events';
import { SemelError, type ErrorReport } from '../../errors.js';
import type { RepositoryFormat } from '../../formats/repository/format.js';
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
  /** The rows of a listing, or each `ListedFile` as JSON. */
  output: 'rows' | 'files';
}

export interface IndexBatch {
  lines: string[];
  /** Of the whole index, unpacked. */
  sha256: string;
  /** How many entries were left out, and why the first was. */
  skipped: { count: number; first?: string };
  isLast: boolean;
}

export type IndexReply = { batch: IndexBatch } | { error: ErrorReport };

/**
 * Reads a package index on a thread of its own, whose memory goes when it does. A corrupt index
 * fails before the first batch; a sound one has at least one.
 */
export async function* readIndex(
  blob: Blob,
  job: Omit<IndexJob, 'content'>,
  signal: AbortSignal,
): AsyncGenerator<IndexBatch> {
  signal.throwIfAborted();
  const worker = spawnWorker('repository/index.worker', {
    workerData: { ...job, content: blob.content },
    resourceLimits: HEAP,
  });
  try {
    const replies = on(worker, 'message', { signal }) as AsyncIterable<[IndexReply]>;
    for await (const [reply] of replies) {
      if ('error' in reply)
        throw new SemelError(reply.error.code, reply.error.message, reply.error);
      yield reply.batch;
      if (reply.batch.isLast) return;
      worker.postMessage('more');
    }
  } finally {
    await worker.terminate();
  }
}
