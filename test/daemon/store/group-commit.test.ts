import assert from 'node:assert/strict';
import { Store } from '../../../src/daemon/store/store.js';
import { onCleanup, tempDir } from '../../support/cleanup.js';

describe('a shared commit', () => {
  it('keeps the changes of others when one fails, and remembers nothing of that one', async () => {
    const settings = () => ({ maxSize: Infinity, minFree: 0, inactive: Infinity, volumes: [] });
    const store = new Store({
      cacheDir: await tempDir(),
      settings,
      now: Date.now,
      warn: assert.fail,
    });
    onCleanup(() => store.close());
    const { commits, files } = store;
    const rest = {
      held: 10,
      extents: [],
      volumes: ['.'],
      private: false,
      pinned: false,
      usedAt: 0,
    };
    assert.equal(files.heldBytes, 0);

    const outcomes = await Promise.allSettled([
      commits.add(() => files.save({ id: 'before', ...rest })),
      commits.add(() => {
        files.save({ id: 'failing', ...rest });
        throw new Error('no');
      }),
      commits.add(() => files.save({ id: 'after', ...rest })),
    ]);

    assert.deepEqual(
      outcomes.map(({ status }) => status),
      ['fulfilled', 'rejected', 'fulfilled'],
    );
    assert.deepEqual(
      [...files.all()].map(({ id }) => id),
      ['after', 'before'],
    );
    assert.deepEqual([files.get('failing'), files.heldBytes], [undefined, 20]);
  });
});
