import type { FileResult } from '../../protocol/fetch.js';
import { runBatch } from '../batch.js';
import { isStandardOutput } from '../output/paths.js';
import { Progress } from '../progress.js';
import { fetchItem, type FetchContext } from './fetch-item.js';
import type { Item } from './items.js';
import { Report } from './report.js';

export interface BatchOptions extends Omit<FetchContext, 'progress'> {
  jobs: number;
  json: boolean;
  quiet: boolean;
}

/** A whole batch, with its progress line, a closing line for each file, and its exit code. */
export async function fetchAll(items: Item[], options: BatchOptions): Promise<FileResult[]> {
  const stream = isStandardOutput(options.output?.output) ? process.stderr : process.stdout;
  const report = new Report({ ...options, stream, dryRun: options.request.dryRun ?? false });
  const results = await Progress.during(options, (progress) => {
    progress.total = items.length;
    return runBatch(items, options.jobs, async (item) => {
      const startedAt = performance.now();
      const step = await fetchItem(item, { ...options, progress });
      if ('result' in step) report.file(step.result, performance.now() - startedAt);
      return step;
    });
  });
  await report.end(results);
  return results;
}
