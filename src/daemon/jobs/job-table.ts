import { SemelError } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import type { JobInfo, JobOptions, JobTotals } from '../../protocol/jobs.js';
import type { Database } from '../store/database.js';
import { sumOf } from './totals.js';

const DECODING = {
  options: 'json',
  totals: 'json',
  detached: 'boolean',
  dryRun: 'boolean',
} as const;

export interface Job extends Pick<JobInfo, 'id' | 'label' | 'state' | 'detached' | 'dryRun'> {
  /** Gone once the job has ended. */
  options?: JobOptions;
  batches: number;
  totals: JobTotals;
  startedAt: number;
  endedAt?: number;
  /** When a client last had to do with it. */
  usedAt: number;
}

/** The jobs in the index. */
export class JobTable {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  find(id: string): Job | undefined {
    return this.#database.sql<Job>('SELECT * FROM jobs WHERE id = ?', DECODING).get(id);
  }

  get(id: string): Job {
    const job = this.find(id);
    if (job) return job;
    throw new SemelError('no-match', `there is no job ${quoted(id)}`, {
      hint: '`semel jobs` lists them.',
    });
  }

  /** The newest first. */
  all(): Job[] {
    return this.#database.sql<Job>('SELECT * FROM jobs ORDER BY startedAt DESC', DECODING).all();
  }

  put(job: Job): void {
    const { id, label, state, detached, dryRun, options, batches, totals } = job;
    const times = [job.startedAt, job.endedAt, job.usedAt];
    this.#database
      .sql('REPLACE INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)')
      .run(id, label, state, detached, dryRun, options, batches, totals, ...times);
  }

  /** Changes a job, and with it whatever else `change` writes, in one transaction. */
  update(id: string, change: (job: Job) => void): Job {
    return this.#database.transaction(() => {
      const job = this.get(id);
      change(job);
      this.put(job);
      return job;
    });
  }

  delete(id: string): void {
    this.#database.sql('DELETE FROM jobs WHERE id = ?').run(id);
  }
}

export function infoOf(job: Job): JobInfo {
  const { id, label, state, detached, dryRun, totals } = job;
  const startedAt = new Date(job.startedAt).toISOString();
  const endedAt = job.endedAt === undefined ? null : new Date(job.endedAt).toISOString();
  const files = sumOf(totals, 'files');
  const finished = files - (totals.byStatus.pending?.files ?? 0);
  return { id, label, state, detached, dryRun, startedAt, endedAt, files, finished, totals };
}
