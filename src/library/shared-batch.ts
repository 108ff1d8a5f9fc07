import { DaemonClient } from '../client/client.js';
import type { Directories } from '../client/directories.js';
import { Batch } from '../client/fetch/batch.js';
import { hasCode } from '../errors.js';
import { MAX_JOBS } from '../protocol/fetch.js';

/** The calls that overlap, or follow each other at once, share one request to the daemon. */
export class SharedBatch {
  #current: { batch: Batch; users: number } | undefined;

  constructor(private readonly directories: Directories) {}

  async use<Result>(
    signal: AbortSignal,
    work: (batch: Pick<DaemonClient, 'fetch'>) => Promise<Result>,
  ): Promise<Result> {
    // The program decides how many files it asks for at once.
    const current = (this.#current ??= {
      batch: new Batch(new DaemonClient(this.directories), {
        shared: {},
        jobs: MAX_JOBS,
        isEager: true,
      }),
      users: 0,
    });
    const retire = (): void => {
      if (this.#current === current) this.#current = undefined;
    };
    current.users++;
    try {
      return await work({ fetch: (request) => current.batch.fetch(request, signal) });
    } catch (error) {
      // The next call starts a daemon, which the rest of a batch would not.
      if (hasCode(error, 'daemon')) retire();
      throw error;
    } finally {
      current.users--;
      setImmediate(() => {
        if (current.users > 0) return;
        retire();
        current.batch.close();
      });
    }
  }
}
