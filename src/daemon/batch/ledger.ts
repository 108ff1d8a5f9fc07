import type { JobInput } from '../../protocol/jobs.js';
import type { Database } from '../store/index/database.js';
import type { Outcome } from './file-task.js';
import { ItemTable, type Item } from './item-table.js';
import { JobTable, type Job } from './job-table.js';
import { judgedPath, type Wants } from './patterns.js';

export interface Finished {
  item: Item;
  outcome: Outcome;
}

/** Keeps jobs and their items in step, so that a job can carry on from the index alone. */
export class Ledger {
  readonly jobs: JobTable;
  readonly items: ItemTable;

  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {
    // Options and inputs hold credentials, which must not linger in the index's free space.
    database.exec('PRAGMA secure_delete = ON');
    this.jobs = new JobTable(database);
    this.items = new ItemTable(database);
  }

  /** For use inside `jobs.update`. */
  admit(job: Job, inputs: readonly JobInput[], wants: Wants): void {
    const wanted = inputs.filter((input) => {
      const path = input.type === 'file' ? judgedPath(input.spec) : undefined;
      return path === undefined || wants(path);
    });
    this.items.add(job, wanted);
    job.totals.excluded += inputs.length - wanted.length;
  }

  record(id: string, finished: readonly Finished[], wants: Wants): void {
    this.jobs.update(id, (job) => {
      this.items.finish(
        job,
        finished.map(({ item, outcome }) => ({
          item,
          result: 'result' in outcome ? outcome.result : undefined,
        })),
      );
      for (const { outcome } of finished) {
        if ('result' in outcome) continue;
        this.admit(job, outcome.inputs, wants);
        job.totals.excluded += outcome.excluded ?? 0;
      }
    });
  }

  /** A job that has ended already stays as it is. */
  end(id: string, how: 'finished' | 'cancelled'): Job {
    const ended = this.jobs.update(id, (job) => {
      if (job.endedAt !== undefined) return;
      job.state = how === 'cancelled' ? how : job.totals.worst ? 'failed' : 'done';
      job.endedAt = job.usedAt = this.now();
      this.jobs.eraseOptions(id);
      this.items.eraseInputs(id);
    });
    // The write-ahead log still has the pages as they were.
    this.database.emptyLog();
    return ended;
  }
}
