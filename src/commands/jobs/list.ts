import { SemelCommand } from '../../cli/command.js';
import { countOf, elapsedOf } from '../../cli/prefetch/summary.js';
import { formatTable } from '../../cli/table.js';
import { formatSize } from '../../formats/units.js';
import type { JobInfo } from '../../protocol/jobs.js';

const TITLES = ['Job', 'State', 'Progress', 'Downloaded', 'Time', 'Of'];

export default class List extends SemelCommand {
  static override summary = 'List prefetch jobs, the newest first.';

  async run(): Promise<{ jobs: JobInfo[] }> {
    await this.parse(List);
    const { jobs } = await this.daemon.call<{ jobs: JobInfo[] }>('/v1/jobs/list', {});
    const rows = jobs.map((job) => [
      job.id,
      job.state,
      countOf(job),
      formatSize(job.totals.networkBytes),
      elapsedOf(job),
      job.label,
    ]);
    const columns = TITLES.map((title) => ({ title }));
    this.log(jobs.length > 0 ? await formatTable(columns, rows) : 'There are no jobs.');
    return { jobs };
  }
}
