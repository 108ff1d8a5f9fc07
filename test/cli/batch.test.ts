import assert from 'node:assert/strict';
import { setImmediate as tick } from 'node:timers/promises';
import { runBatch } from '../../src/cli/batch.js';

describe('runBatch', () => {
  it('keeps the order and the limit, also for items that stand for several', async () => {
    let running = 0;
    let most = 0;
    const results = await runBatch(['a', 'bcd', 'e', 'fg'], 2, async (item) => {
      most = Math.max(most, (running += 1));
      await tick();
      running -= 1;
      return item.length > 1 ? { items: [...item] } : { result: item };
    });
    assert.deepEqual([results.join(''), most], ['abcdefg', 2]);
  });
});
