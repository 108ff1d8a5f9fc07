import { Flags } from '@oclif/core';

const MAX_JOBS = 256;

export const batchFlags = {
  jobs: Flags.integer({
    char: 'j',
    default: 8,
    min: 1,
    max: MAX_JOBS,
    helpValue: 'N',
    summary: 'Files to work on at once.',
  }),
  quiet: Flags.boolean({ char: 'q', summary: 'Print only errors and warnings.' }),
};

/** An item ends with a result, or turns out to stand for several others. */
export type Step<Item, Result> = { result: Result } | { items: Item[] };

/** Works on at most `jobs` items at once. The results are in the order of the items. */
export function runBatch<Item, Result>(
  items: Item[],
  jobs: number,
  work: (item: Item) => Promise<Step<Item, Result>>,
): Promise<Result[]> {
  const waiting: (() => void)[] = [];
  let served = 0;
  let free = jobs;

  async function inTurn(item: Item): Promise<Step<Item, Result>> {
    if (free > 0) free -= 1;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      return await work(item);
    } finally {
      if (served < waiting.length) waiting[served++]?.();
      else free += 1;
    }
  }

  async function runAll(some: Item[]): Promise<Result[]> {
    const results = some.map(async (item) => {
      const step = await inTurn(item);
      return 'items' in step ? runAll(step.items) : [step.result];
    });
    return (await Promise.all(results)).flat();
  }

  return runAll(items);
}
