import type { RetryNotice } from '../../protocol/fetch.js';
import type { JobProgress } from '../../protocol/jobs.js';
import type { FileTask } from './file-task.js';
import { infoOf, type Job } from './job-table.js';
import { NOTHING, sumOf, withFile } from './totals.js';

/** What the index says of a job, together with what its files under way have learnt and received. */
export function progressOf(job: Job, tasks: Iterable<FileTask>): JobProgress {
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
