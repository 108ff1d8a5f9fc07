import { basename, dirname, join } from 'node:path';
import { Worker, type WorkerOptions } from 'node:worker_threads';
import { DAEMON_ENTRY } from '../protocol/build.js';

/** The build of a `*.worker.ts` file, named by its path from src/daemon, as in `store/files/hash.worker`. */
export function workerPath(name: string): string {
  return join(dirname(DAEMON_ENTRY), `${basename(name)}.js`);
}

export function spawnWorker(name: string, options: WorkerOptions = {}): Worker {
  // It needs none of the modules that Node was told to load first.
  return new Worker(workerPath(name), { ...options, execArgv: [] });
}
