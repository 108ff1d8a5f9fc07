import { runBatch } from '../../client/batch.js';
import { Batch } from '../../client/fetch/batch.js';
import { fetchItem, type FetchContext } from '../../client/fetch/fetch-item.js';
import type { Item } from '../../client/fetch/items.js';
import { JsonFileList } from '../json-list.js';
import { Progress } from '../progress.js';
import { Report } from './report.js';

type Items = Iterable<Item> | AsyncIterable<Item>;

export interface BatchOptions extends Omit<FetchContext, 'progress'> {
  jobs: number | undefined;
  json: boolean;
  quiet: boolean;
  command?: string;
  interrupted: AbortSignal;
}

/** A whole batch: its progress line, a closing line or JSON for each file, and its exit code. */
export async function fetchAll(items: Items, options: BatchOptions): Promise<void> {
  const stream =
    typeof options.destinations.options.output === 'object' ? process.stderr : process.stdout;
  const report = new Report({ ...options, stream, dryRun: options.request.dryRun ?? false });
  const document = options.json ? new JsonFileList() : undefined;
  const batch = new Batch(options.daemon, { shared: options.request, jobs: options.jobs });
  await Progress.during(options, async (progress) => {
    const counted = counting(items, progress, options.interrupted);
    const context = { ...options, batch, progress };
    const results = runBatch(counted, batch.capacity, async (item) => {
      const step = await fetchItem(item, context);
      if ('result' in step) report.file(item, step.result, step.milliseconds);
      return step;
    });
    for await (const result of results) {
      await report.count(result);
      await document?.add([result]);
    }
  }).finally(() => batch.close());
  await report.end();
  document?.end();
}

async function* counting(
  items: Items,
  progress: Progress,
  interrupted: AbortSignal,
): AsyncGenerator<Item> {
  for await (const item of items) {
    progress.total += 1;
    yield item;
    if (interrupted.aborted) return;
  }
}
