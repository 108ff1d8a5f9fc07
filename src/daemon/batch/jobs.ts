import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import { SemelError } from '../../errors.js';
import type {
  AddRequest,
  CreateRequest,
  JobInfo,
  JobProgress,
  ResultsPage,
  ResultsRequest,
  WatchEvent,
  WatchRequest,
} from '../../protocol/jobs.js';
import type { Cache } from '../cache/cache.js';
import type { Repositories } from '../repository/repositories.js';
import { infoOf, type Job } from './job-table.js';
import { Ledger } from './ledger.js';
import { wantsOf } from './patterns.js';
import { progressOf } from './progress.js';
import { fateOf } from './retention.js';
import { Runs } from './runs.js';
import { emptyTotals } from './totals.js';

const PROGRESS_INTERVAL_MS = 200;
const TIDY_INTERVAL_MS = 10_000;

/** The life of prefetch jobs: prepared in batches, run, ended, and at last collected. */
export class Jobs {
  readonly #log: Logger;
  readonly #now: () => number;
  readonly #ledger: Ledger;
  readonly #runs: Runs;
  readonly #timer: NodeJS.Timeout;
  #tidying: Promise<void>;

  /** Detached jobs carry on at once. */
  constructor(cache: Cache, repositories: Repositories, log: Logger) {
    this.#log = log;
    this.#now = cache.store.now;
    this.#ledger = new Ledger(cache.store.database, this.#now);
    this.#runs = new Runs(
      this.#ledger,
      (options) => ({ ...options, cache, repositories, wants: wantsOf(options) }),
      log,
    );
    this.#tidying = this.#tidy();
    this.#timer = setInterval(() => {
      this.#tidying = this.#tidying.then(() => this.#tidy());
    }, TIDY_INTERVAL_MS);
  }

  get isBusy(): boolean {
    return this.#runs.count > 0;
  }

  create({ job: id, label, detached, options }: CreateRequest): JobInfo {
    const { dryRun = false } = options.request;
    const now = this.#now();
    const fresh = { batches: 0, totals: emptyTotals(), startedAt: now, usedAt: now };
    if (!this.#ledger.jobs.find(id)) {
      this.#ledger.jobs.insert(
        { id, label, detached, dryRun, state: 'preparing', ...fresh },
        options,
      );
    }
    return infoOf(this.#current(id));
  }

  add({ job: id, batch, inputs, last }: AddRequest): JobInfo {
    const added = this.#use(id, (job) => {
      if (batch < job.batches) return;
      const options = this.#ledger.jobs.optionsOf(id);
      if (job.state !== 'preparing' || !options) {
        const hint = 'Run the command again.';
        throw new SemelError('interrupted', `job ${id} takes no more files (${job.state})`, {
          hint,
        });
      }
      this.#ledger.admit(job, inputs, wantsOf(options));
      job.batches = batch + 1;
      if (last) job.state = 'running';
    });
    if (added.detached) this.#runs.start(added);
    return infoOf(added);
  }

  /** Reports until the job ends. An attached job is worked on only while its owner does this. */
  async *watch({ job: id, owner }: WatchRequest, signal: AbortSignal): AsyncGenerator<WatchEvent> {
    let job = this.#use(id);
    const ownsRun = owner && !job.detached;
    if (ownsRun) this.#runs.start(job);
    try {
      for (; job.endedAt === undefined && !signal.aborted; job = this.#current(id)) {
        yield { type: 'progress', ...progressOf(job, this.#runs.tasksOf(id)) };
        await this.#runs.pause(id, PROGRESS_INTERVAL_MS);
      }
      if (!signal.aborted) yield { type: 'done', job: infoOf(job) };
    } finally {
      if (ownsRun) {
        this.#use(id);
        await this.#runs.halt(id);
      }
    }
  }

  results(request: ResultsRequest): ResultsPage {
    if (this.#use(request.job).endedAt !== undefined) return this.#ledger.items.results(request);
    throw new SemelError('usage', `job ${request.job} has not ended`, {
      hint: 'Wait for it first.',
    });
  }

  list(): JobInfo[] {
    return this.#ledger.jobs.all().map(({ id }) => infoOf(this.#current(id)));
  }

  progressOf(id: string): JobProgress {
    return progressOf(this.#current(id), this.#runs.tasksOf(id));
  }

  async cancel(id: string): Promise<JobInfo> {
    await this.#runs.halt(id);
    return infoOf(this.#ledger.end(id, 'cancelled'));
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#tidying;
    await this.#runs.haltAll();
  }

  #current(id: string): Job {
    this.#runs.write(id);
    return this.#ledger.jobs.get(id);
  }

  #use(id: string, change?: (job: Job) => void): Job {
    return this.#ledger.jobs.update(id, (job) => {
      job.usedAt = this.#now();
      change?.(job);
    });
  }

  async #tidy(): Promise<void> {
    const { jobs, items } = this.#ledger;
    try {
      const doomed: string[] = [];
      const now = this.#now();
      for (const [rank, job] of jobs.all().entries()) {
        const fate = this.#runs.has(job.id) ? 'keep' : fateOf(job, rank, now);
        if (fate === 'resume') this.#runs.start(job);
        if (fate === 'cancel') this.#ledger.end(job.id, 'cancelled');
        if (fate === 'delete') doomed.push(job.id);
      }
      for (const id of doomed) {
        while (items.deleteSome(id)) await nextTurn();
        jobs.delete(id);
      }
    } catch (err) {
      this.#log.error({ err }, 'could not tidy the jobs');
    }
  }
}
