import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import { SemelError } from '../../errors.js';
import type { RetryNotice } from '../../protocol/fetch.js';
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
import type { FileTask } from './file-task.js';
import { infoOf, type Job } from './job-table.js';
import { Ledger } from './ledger.js';
import { wantsOf } from './patterns.js';
import { Runs } from './runs.js';
import { emptyTotals, NOTHING, sumOf, withFile } from './totals.js';

const PROGRESS_INTERVAL_MS = 200;
const TIDY_INTERVAL_MS = 10_000;
const MINUTE = 60_000;
/** How long a job waits for more of its list, which may come from a slow pipe. */
const PREPARING_PATIENCE_MS = 60 * MINUTE;
/** How long a job waits for its command, which may be finding the new daemon after a hand-over. */
const OWNER_PATIENCE_MS = MINUTE / 2;
/** The command of an attached job has printed its results already. */
const ATTACHED_KEPT_MS = 10 * MINUTE;
const DETACHED_KEPT_MS = 7 * 24 * 60 * MINUTE;
const MAX_JOBS_KEPT = 100;

/** The life of prefetch jobs: prepared in batches, run, ended, and at last collected. */
export class Jobs {
  readonly #now: () => number;
  readonly #ledger: Ledger;
  readonly #runs: Runs;
  readonly #timer: NodeJS.Timeout;
  #tidying: Promise<void>;

  /** Detached jobs carry on at once. */
  constructor(
    cache: Cache,
    repositories: Repositories,
    private readonly log: Logger,
  ) {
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
      const expired: string[] = [];
      const now = this.#now();
      for (const [rank, job] of jobs.all().entries()) {
        const action = this.#runs.has(job.id) ? 'keep' : actionForIdleJob(job, rank, now);
        if (action === 'resume') this.#runs.start(job);
        if (action === 'cancel') this.#ledger.end(job.id, 'cancelled');
        if (action === 'delete') expired.push(job.id);
      }
      for (const id of expired) {
        while (items.deleteSome(id)) await nextTurn();
        jobs.delete(id);
      }
    } catch (err) {
      this.log.error({ err }, 'could not tidy the jobs');
    }
  }
}

/** What the index says of a job, together with what its files under way have learnt and received. */
function progressOf(job: Job, tasks: Iterable<FileTask>): JobProgress {
  const { pending = NOTHING, failed = NOTHING } = job.totals.byStatus;
  const finishedBytes = sumOf(job.totals, 'bytes') - pending.bytes - failed.bytes;
  let { networkBytes, sharedBytes = 0 } = job.totals;
  let heldBytes = finishedBytes;
  let left = pending;
  let retry: RetryNotice | undefined;
  let givingWay: true | undefined;
  for (const task of tasks) {
    if (task.statistics.isGivingWay) givingWay = true;
    networkBytes += task.statistics.networkBytes;
    retry ??= task.statistics.retryNotice;
    sharedBytes += task.statistics.sharedBytes;
    heldBytes += task.heldBytes;
    left = withFile(withFile(left, task.input.spec.size, -1), task.size);
  }
  const size = left.unsized > 0 ? null : finishedBytes + left.bytes;
  return { job: infoOf(job), size, heldBytes, networkBytes, sharedBytes, retry, givingWay };
}

/** What to do with a job that is not being worked on. `rank` counts the jobs that are newer. */
function actionForIdleJob(
  job: Job,
  rank: number,
  now: number,
): 'keep' | 'resume' | 'cancel' | 'delete' {
  const unusedFor = now - job.usedAt;
  if (job.state === 'preparing') return unusedFor > PREPARING_PATIENCE_MS ? 'cancel' : 'keep';
  if (job.state === 'running' && job.detached) return 'resume';
  if (job.state === 'running') return unusedFor > OWNER_PATIENCE_MS ? 'cancel' : 'keep';
  const isKeptLong = job.detached && rank < MAX_JOBS_KEPT;
  return unusedFor > (isKeptLong ? DETACHED_KEPT_MS : ATTACHED_KEPT_MS) ? 'delete' : 'keep';
}
