import type { Worker } from 'node:worker_threads';
import { diskError } from '../../../errors.js';
import type { Algorithm, Digest } from '../../../formats/description.js';
import { spawnWorker } from '../../spawn-worker.js';
import { runHashStep, type HashReply, type HashStep } from './hash-job.js';
import type { Layout } from './layout.js';

/** Up to here, a round trip to the thread costs more than the hashing. */
const INLINE_LIMIT = 1024 * 1024;
/** Short steps let many files take turns on the one thread. */
const STEP_SIZE = 16 * 1024 * 1024;

let jobCount = 0;

/** Hashes a file from `start` on, as it is on disk. It can follow a file that is still growing. */
export class FileHash {
  readonly #job = ++jobCount;
  #position: number;
  #target: number;
  #steps: Promise<void> | undefined;

  constructor(
    private readonly layout: Pick<Layout, 'segments'>,
    private readonly algorithms: readonly Algorithm[],
    start = 0,
  ) {
    this.#position = this.#target = start;
  }

  /** The bytes before `end` are written and will not change. */
  advanceTo(end: number): void {
    if (end - this.#target <= INLINE_LIMIT) return;
    this.#target = end;
    this.#steps = (this.#steps ?? Promise.resolve()).then(() => this.#catchUp());
    // `finish` reports the failure.
    this.#steps.catch(() => undefined);
  }

  async finish(end: number): Promise<Digest[]> {
    this.advanceTo(end);
    try {
      if (!this.#steps) return runHashStep(this.#stepTo(end, true));
      await this.#steps;
      return await this.#run(this.#stepTo(end, true));
    } catch (error) {
      throw diskError('read from the cache', error);
    }
  }

  /** Frees the thread's state for a hash that will not be finished. */
  abandon(): void {
    this.#target = 0;
    this.#steps?.then(() => this.#run(this.#stepTo(this.#position, true))).catch(() => undefined);
  }

  async #catchUp(): Promise<void> {
    while (this.#position < this.#target) {
      await this.#run(this.#stepTo(Math.min(this.#target, this.#position + STEP_SIZE), false));
    }
  }

  #stepTo(end: number, last: boolean): HashStep {
    const segments = this.layout.segments({ start: this.#position, end });
    this.#position = end;
    return { job: this.#job, algorithms: this.algorithms, segments, last };
  }

  async #run(step: HashStep): Promise<Digest[]> {
    const { digests, failure } = await runOnHashThread(step);
    if (failure) throw Object.assign(new Error(failure.message), { code: failure.code });
    return digests;
  }
}

const waiting = new Map<number, (reply: HashReply) => void>();
let worker: Worker | undefined;

/**
 * Hashes on the process's one worker, so that hashing runs beside the network. The worker starts on
 * first use and keeps the process alive only while it has work. A job has one step under way at most.
 */
function runOnHashThread(step: HashStep): Promise<HashReply> {
  return new Promise((resolve) => {
    worker ??= start();
    waiting.set(step.job, resolve);
    worker.ref();
    worker.postMessage(step);
  });
}

function start(): Worker {
  const failure = { message: 'the hashing thread has stopped', code: 'ERR_WORKER_NOT_RUNNING' };
  return spawnWorker('store/files/hash.worker')
    .on('message', settle)
    .on('error', (error) => (failure.message = error.message))
    .on('exit', () => {
      worker = undefined;
      for (const job of waiting.keys()) settle({ job, digests: [], failure });
    });
}

function settle(reply: HashReply): void {
  waiting.get(reply.job)?.(reply);
  waiting.delete(reply.job);
  if (waiting.size === 0) worker?.unref();
}
