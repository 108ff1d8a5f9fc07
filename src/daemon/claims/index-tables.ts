import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { LRUCache } from 'lru-cache';
import { Semaphore } from '../../concurrency.js';
import { messageOf } from '../../errors.js';
import { decoded } from '../../formats/content-coding.js';
import { decodeText } from '../../formats/text.js';
import { byteLength, readUpTo, type Chunks } from '../../http/chunks.js';
import type { HttpUrl } from '../../http/url.js';
import { spawnWorker } from '../spawn-worker.js';
import type { Blobs } from '../store/files/blobs.js';
import { buildTable, bytesOf, sizeOf, type Table, type TableJob } from './index-table.js';

const MAX_TABLES_BYTES = 64 * 1024 * 1024;
/** Of the indexes that the store does not have, in all. */
export const MAX_UNSTORED_BYTES = 32 * 1024 * 1024;
const MAX_NEEDED_BYTES = 64 * 1024;
/** An index of this size, before decompression, is parsed on a worker thread. */
const THREAD_FROM_BYTES = 1024 * 1024;
const HEAP = { maxYoungGenerationSizeMb: 8, maxOldGenerationSizeMb: 160 };
const OVERHEAD_BYTES = 500;

/** The body of a response that has passed through. */
export interface Document {
  sha256: string;
  codings: string[];
}

export interface TableRequest extends Document {
  ecosystem: string;
  url: HttpUrl;
  needed?: Document;
}

/** Reads each version of an index once, whoever asks. */
export class IndexTables {
  readonly #blobs: Pick<Blobs, 'lease'>;
  readonly #tables = new LRUCache<string, Table, () => Promise<Table | undefined>>({
    maxSize: MAX_TABLES_BYTES,
    sizeCalculation: (table, key) => OVERHEAD_BYTES + key.length + sizeOf(table),
    fetchMethod: (_key, _stale, { context: read }) => read(),
    // Requests that wait for a table still get it if its entry is evicted meanwhile.
    ignoreFetchAbort: true,
  });
  readonly #unstored = new LRUCache<string, Chunks>({
    maxSize: MAX_UNSTORED_BYTES + OVERHEAD_BYTES,
    sizeCalculation: (chunks) => OVERHEAD_BYTES + byteLength(chunks),
  });
  readonly #threads = new Semaphore();

  constructor(blobs: Pick<Blobs, 'lease'>) {
    this.#blobs = blobs;
  }

  /** Keeps a body that is not in the store, for a while. Returns its SHA-256. */
  keep(chunks: Chunks): string {
    const hash = createHash('sha256');
    for (const chunk of chunks) hash.update(chunk);
    const sha256 = hash.digest('hex');
    this.#unstored.set(sha256, chunks);
    return sha256;
  }

  /** Undefined if the index's bytes are gone. A malformed one has no rows, and `onProblem` hears why, once. */
  of(request: TableRequest, onProblem: (problem: string) => void): Promise<Table | undefined> {
    const { sha256, needed, ecosystem, url } = request;
    const read = async (): Promise<Table | undefined> => {
      const table = await this.#read(request).catch((error: unknown): Table => ({
        rows: [],
        problem: messageOf(error),
      }));
      if (table?.problem !== undefined) onProblem(table.problem);
      return table;
    };
    const key = [sha256, needed?.sha256, ecosystem, url.href].join();
    // The fetch rejects only if its entry was evicted meanwhile and the bytes were gone too.
    return this.#tables.fetch(key, { context: read }).catch(() => undefined);
  }

  async #read({ ecosystem, url, codings, ...request }: TableRequest): Promise<Table | undefined> {
    const needed = request.needed && (await this.#textOf(request.needed));
    if (request.needed && needed === undefined) return undefined;
    return this.#open(request.sha256, (content, size) => {
      const job = { ecosystem, url, content, codings, needed };
      if (size < THREAD_FROM_BYTES) return buildTable(job);
      return this.#threads.run(1, () => buildOnThread(job));
    });
  }

  #textOf({ sha256, codings }: Document): Promise<string | undefined> {
    return this.#open(sha256, async (content) => {
      const bytes = await readUpTo(decoded(bytesOf({ content }), codings), MAX_NEEDED_BYTES);
      return bytes && decodeText(bytes);
    });
  }

  async #open<T>(
    sha256: string,
    use: (content: TableJob['content'], size: number) => Promise<T>,
  ): Promise<T | undefined> {
    const chunks = this.#unstored.get(sha256);
    if (chunks) return use(chunks, byteLength(chunks));
    const blob = await this.#blobs.lease(sha256);
    try {
      return blob && (await use([blob.content].flat(), blob.size));
    } finally {
      blob?.release();
    }
  }
}

/** The memory that parsing takes is freed when the thread ends. */
async function buildOnThread(job: TableJob): Promise<Table> {
  const worker = spawnWorker('claims/index-table.worker', {
    workerData: job,
    resourceLimits: HEAP,
  });
  try {
    const answered = once(worker, 'message');
    // The daemon need not wait for it to exit.
    worker.unref();
    const [table] = (await answered) as [Table];
    return table;
  } finally {
    await worker.terminate();
  }
}
