import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Semaphore } from '../../concurrency.js';
import { messageOf } from '../../errors.js';

/** The topics of background work, by which a request finds what is worth waiting for. */
export const rootIndexTopic = (root: string): string => `root indexes of ${root}`;
export const checkTopic = (root: string): string => `checks of ${root}`;
export const packageTopic = (root: string): string => `packages of ${root}`;
/** The topic of a metalink that is being read, since the roots that it names are not known yet. */
export const METALINK_TOPIC = 'metalinks';

/** Work that no request depends on: it may be waited for, its failures are only logged, and it stops on close. */
export class Background {
  readonly #log: Logger;
  readonly #closing = new AbortController();
  readonly #running = new Map<Promise<void>, { topic: string; startedAt: number }>();
  readonly #queue = new Semaphore();

  constructor(log: Logger) {
    this.#log = log;
  }

  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  get isBusy(): boolean {
    return this.#running.size > 0;
  }

  /** Never rejects. */
  run(topic: string, work: () => Promise<unknown>): Promise<void> {
    const done: Promise<void> = work()
      .then(
        () => undefined,
        (error: unknown) => {
          if (!this.signal.aborted) this.#log.warn(`nothing was learnt: ${messageOf(error)}`);
        },
      )
      .finally(() => this.#running.delete(done));
    this.#running.set(done, { topic, startedAt: performance.now() });
    return done;
  }

  /** Runs after all that was enqueued before, so that only one index is in memory at a time. */
  enqueue(work: () => Promise<void>): Promise<void> {
    return this.#queue.run(1, () => {
      this.signal.throwIfAborted();
      return work();
    });
  }

  /** The running work on any of these topics that began less than `maxAgeMs` ago. */
  on(topics: readonly string[], maxAgeMs = Infinity): Promise<void>[] {
    const earliest = performance.now() - maxAgeMs;
    return [...this.#running]
      .filter(([, { topic, startedAt }]) => topics.includes(topic) && startedAt > earliest)
      .map(([done]) => done);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    while (this.isBusy) await Promise.all(this.#running.keys());
  }
}

/** Waits for the work, but not past the time or the signal. The work goes on. */
export async function waitAtMost(
  ms: number,
  work: Promise<void>[],
  signal: AbortSignal,
): Promise<void> {
  if (work.length === 0) return;
  const over = new AbortController();
  const end = (): void => over.abort();
  signal.addEventListener('abort', end);
  try {
    signal.throwIfAborted();
    await Promise.race([
      Promise.all(work),
      sleep(Math.max(ms, 0), undefined, { signal: over.signal }),
    ]);
  } finally {
    signal.removeEventListener('abort', end);
    end();
  }
}
