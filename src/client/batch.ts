import { Semaphore } from '../concurrency.js';

/** How far the work may run ahead of a slow item. The results in between wait in memory. */
const LOOKAHEAD = 10_000;

/** An item ends with a result, or turns out to stand for several others. */
export type Step<Item, Result> = { result: Result } | { items: Item[] };

/** Works on at most `jobs` items at once. The results are in the order of the items. */
export async function* runBatch<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  jobs: number,
  work: (item: Item) => Promise<Step<Item, Result>>,
): AsyncGenerator<Result> {
  const running = new Semaphore();
  async function resultsOf(item: Item): Promise<Result[]> {
    const step = await running.run(jobs, () => work(item));
    return 'items' in step ? (await Promise.all(step.items.map(resultsOf))).flat() : [step.result];
  }

  const started: Promise<Result[]>[] = [];
  for await (const item of items) {
    const results = resultsOf(item);
    // A failure is thrown when its turn comes.
    results.catch(() => undefined);
    if (started.push(results) > LOOKAHEAD) yield* (await started.shift()) ?? [];
  }
  for (const results of started) yield* await results;
}
