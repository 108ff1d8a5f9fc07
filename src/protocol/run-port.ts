import { setTimeout as sleep } from 'node:timers/promises';

const MAX_WAIT_MS = 2000;

/**
 * Between two daemons a run's port is held by its command, and only one process can listen at a time.
 * The next one keeps trying, so that the port is closed for as short a time as can be.
 */
export async function takeOverPort<Result>(listen: () => Promise<Result>): Promise<Result> {
  const deadline = performance.now() + MAX_WAIT_MS;
  for (;;) {
    try {
      return await listen();
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await sleep(1);
  }
}
