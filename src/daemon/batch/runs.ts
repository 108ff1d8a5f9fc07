import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import type { JobOptions } from '../../protocol/jobs.js';
import type { FileTask } from './file-task.js';
import type { Job } from './job-table.js';
import type { Ledger } from './ledger.js';
import { Run, type RunContext } from './run.js';

/** The jobs that are being worked on now. */
export class Runs {
  readonly #byId = new Map<string, { run: Run; stopped: Promise<void> }>();
  /** Emits `stopped ID`, with the error if the run broke down. */
  readonly #events = new EventEmitter().setMaxListeners(0);

  constructor(
    private readonly ledger: Ledger,
    private readonly contextFor: (options: JobOptions) => RunContext,
    private readonly log: Logger,
  ) {}

  get count(): number {
    return this.#byId.size;
  }

  has(id: string): boolean {
    return this.#byId.has(id);
  }

  tasksOf(id: string): Iterable<FileTask> {
    return this.#byId.get(id)?.run.filesUnderWay ?? [];
  }

  start({ id, state }: Job): void {
    if (state !== 'running' || this.has(id)) return;
    const options = this.ledger.jobs.optionsOf(id);
    if (!options) return;
    const run = new Run(id, this.ledger, this.contextFor(options), this.log);
    this.#byId.set(id, { run, stopped: this.#runToEnd(id, run) });
  }

  write(id: string): void {
    this.#byId.get(id)?.run.write();
  }

  /** Waits this long, or until the job's run stops. Throws what broke the run, if anything did. */
  pause(id: string, milliseconds: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const wake = (error?: Error): void => {
        clearTimeout(timer);
        this.#events.off(`stopped ${id}`, wake);
        if (error) reject(error);
        else resolve();
      };
      const timer = setTimeout(wake, milliseconds);
      this.#events.on(`stopped ${id}`, wake);
    });
  }

  async halt(id: string): Promise<void> {
    const { run, stopped } = this.#byId.get(id) ?? {};
    run?.halt();
    await stopped;
  }

  async haltAll(): Promise<void> {
    await Promise.all([...this.#byId.keys()].map((id) => this.halt(id)));
  }

  async #runToEnd(id: string, run: Run): Promise<void> {
    let failure: unknown;
    try {
      if ((await run.work()) === 'halted') return;
      const { state, totals } = this.ledger.end(id, 'finished');
      this.log.info({ job: id, status: state, networkBytes: totals.networkBytes }, 'job ended');
    } catch (err) {
      failure = err;
      this.log.error({ err, job: id }, 'job broke down');
    } finally {
      this.#byId.delete(id);
      this.#events.emit(`stopped ${id}`, failure);
    }
  }
}
