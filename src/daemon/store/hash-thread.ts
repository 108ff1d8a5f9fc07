import type { Worker } from 'node:worker_threads';
import { spawnWorker } from '../spawn-worker.js';
import type { HashReply, HashStep } from './hash-job.js';

/** The worker that hashes large files, so that hashing runs beside the network. It starts on first use. */
export class HashThread {
  readonly #waiting = new Map<number, (reply: HashReply) => void>();
  #worker: Worker | undefined;

  /** A job has at most one step under way. */
  run(step: HashStep): Promise<HashReply> {
    return new Promise((resolve) => {
      this.#waiting.set(step.job, resolve);
      this.#worker ??= this.#start();
      this.#worker.postMessage(step);
    });
  }

  async close(): Promise<void> {
    await this.#worker?.terminate();
  }

  #start(): Worker {
    let failure = 'the hashing thread has stopped';
    return spawnWorker('store/hash.worker')
      .on('message', (reply: HashReply) => this.#settle(reply))
      .on('error', (error) => (failure = error.message))
      .on('exit', () => {
        this.#worker = undefined;
        for (const job of this.#waiting.keys()) this.#settle({ job, digests: [], failure });
      });
  }

  #settle(reply: HashReply): void {
    this.#waiting.get(reply.job)?.(reply);
    this.#waiting.delete(reply.job);
  }
}
