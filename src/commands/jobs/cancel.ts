import { Args } from '@oclif/core';
import { SemelCommand } from '../../cli/command.js';
import { countOf } from '../../cli/prefetch/summary.js';
import type { JobInfo } from '../../protocol/jobs.js';

export default class Cancel extends SemelCommand {
  static override summary = 'Stop a job for good. What has arrived is kept.';

  static override args = {
    id: Args.string({
      description: 'As `semel jobs` lists it.',
      required: true,
      ignoreStdin: true,
    }),
  };

  async run(): Promise<JobInfo> {
    const { args } = await this.parse(Cancel);
    const job = await this.daemon.call<JobInfo>('/v1/jobs/cancel', { job: args.id });
    const how = job.state === 'cancelled' ? 'is cancelled' : 'had ended already';
    this.log(`Job ${job.id} ${how} (${countOf(job)}).`);
    return job;
  }
}
