import { SemelError } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import type { JobInfo, JobOptions, JobTotals } from '../../protocol/jobs.js';
import type { Database } from '../store/index/database.js';
import { sumOf } from './totals.js';

const COLUMNS = 'id, label, state, detached, dryRun, batches, totals, startedAt, endedAt, usedAt';
const DECODING = { totals: 'json', detached: 'boolean', dryRun: 'boolean' } as const;

export interface Job extends Pick<JobInfo, 'id' | 'label' | 'state' | 'detached' | 'dryRun'> {
  batches: number;
  totals: JobTotals;
  startedAt: number;
  endedAt?: number;
  /** When a client last used the job. */
  usedAt: number;
}

/** The jobs in the index. */
export class JobTable {
  constructor(private readonly database: Database) {}

  find(id: string): Job | undefined {
    return this.database.sql<Job>(`SELECT ${COLUMNS} FROM jobs WHERE id = ?`, DECODING).get(id);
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
    return this.database
      .sql<Job>(`SELECT ${COLUMNS} FROM jobs ORDER BY startedAt DESC`, DECODING)
      .all();
  }

  /** Read separately, since certificates can make the options large. Undefined once the job has ended. */
  optionsOf(id: string): JobOptions | undefined {
    return this.database
      .sql<{ options?: JobOptions }>('SELECT options FROM jobs WHERE id = ?', { options: 'json' })
      .get(id)?.options;
  }

  eraseOptions(id: string): void {
    this.database.sql('UPDATE jobs SET options = NULL WHERE id = ?').run(id);
  }

  insert(job: Job, options: JobOptions): void {
    const { id, label, state, detached, dryRun, batches, totals } = job;
    const times = [job.startedAt, job.endedAt, job.usedAt];
    this.database
      .sql('INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)')
      .run(id, label, state, detached, dryRun, options, batches, totals, ...times);
  }

  /** Changes a job, and with it whatever else `change` writes, in one transaction. */
  update(id: string, change: (job: Job) => void): Job {
    return this.database.transaction(() => {
      const job = this.get(id);
      change(job);
      const { state, batches, totals, endedAt, usedAt } = job;
      this.database
        .sql(
          'UPDATE jobs SET (state, batches, totals, endedAt, usedAt) = (?, ?, ?, ?, ?) WHERE id = ?',
        )
        .run(state, batches, totals, endedAt, usedAt, id);
      return job;
    });
  }

  delete(id: string): void {
    this.database.sql('DELETE FROM jobs WHERE id = ?').run(id);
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
