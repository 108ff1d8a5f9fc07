import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import type { FetchEvent } from '../../../src/protocol/fetch.js';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { bytesOnDisk } from '../../support/disk.js';
import { startScene } from '../../support/scene.js';

const fileOf = (n: number, size = MiB) => seededBytes(size, n);
const limited = (size: string) => `[cache]\nmax_size = "${size}"`;

async function held(daemon, count: number): Promise<number[]> {
  const { files } = await daemon.list();
  return [...Array(count).keys()].filter((n) =>
    files.some((file) => file.sha256 === sha256(fileOf(n))),
  );
}

describe('eviction', () => {
  it('takes the least recently used first, and spares what is pinned', async () => {
    const [daemon, origin] = await startScene(limited('3m'));
    const fetch = async (n: number, pin = false) => {
      daemon.advance(1000);
      assertDelivered(await daemon.fetch(origin.serve(`/${n}`, fileOf(n)), { pin }), fileOf(n));
    };
    await fetch(0, true);
    for (const n of [1, 2, 1, 3]) await fetch(n);

    assert.deepEqual(await held(daemon, 4), [0, 1, 3]);
  });

  it('counts partials', async () => {
    const [daemon, origin] = await startScene(limited('2m'));
    const url = origin.serve('/big', fileOf(9, 8 * MiB));
    await daemon.ranges(url, [`0-${MiB + 100}`]);
    await daemon.fetch(origin.serve('/0', fileOf(0)));

    assert.equal((await daemon.lookup(url)).heldBytes, 0);
  });

  it('removes what has been idle for `inactive`, however fresh', async () => {
    const [daemon, origin] = await startScene('[cache]\ninactive = "1h"');
    for (const n of [0, 1])
      await daemon.fetch(
        origin.serve(`/${n}`, fileOf(n), { headers: { 'Cache-Control': 'max-age=999999' } }),
      );
    daemon.advance(40 * 60_000);
    await daemon.fetch(origin.url('/1'));
    daemon.advance(40 * 60_000);
    await daemon.restart();

    assert.deepEqual(await held(daemon, 2), [1]);
  });

  it('gives way to min_free, and still delivers', async () => {
    const [daemon, origin] = await startScene();
    await daemon.fetch(origin.serve('/0', fileOf(0)));
    await daemon.configure('[cache]\nmin_free = "900t"');

    assert.deepEqual(await held(daemon, 1), []);
    assertDelivered(await daemon.fetch(origin.serve('/1', fileOf(1))), fileOf(1));
  });

  it('delivers a file larger than the cache without pushing anything out', async () => {
    const [daemon, origin] = await startScene(limited('2m'));
    await daemon.fetch(origin.serve('/0', fileOf(0)));

    assertDelivered(
      await daemon.fetch(origin.serve('/big', fileOf(1, 8 * MiB)), { deliver: 'stream' }),
      fileOf(1, 8 * MiB),
    );
    assert.deepEqual(await held(daemon, 1), [0]);
    assert.equal(await bytesOnDisk(daemon.cacheDir), MiB);
  });

  it('leaves a leased blob on disk, even through a purge', async () => {
    const [daemon, origin] = await startScene(limited('1m'));
    for await (const event of daemon.control.events<FetchEvent>('/v1/fetch', {
      url: origin.serve('/0', fileOf(0)),
      deliver: 'file',
    })) {
      if (event.type !== 'blob') continue;
      await daemon.fetch(origin.serve('/1', fileOf(1)));
      await daemon.control.call('/v1/cache/purge', { targets: [], all: true });
      return assertDelivered({ bytes: await readFile(event.path) }, fileOf(0));
    }
    assert.fail('no blob was lent');
  });

  it('keeps within max_size, apart from files in use, under ten times as much at once', async () => {
    const [size, limit, workers] = [256 * KiB, 2 * MiB, 4];
    const [daemon, origin] = await startScene(limited('2m'));
    let [next, peak] = [0, 0];
    const work = async () => {
      while (next < (10 * limit) / size) {
        const file = fileOf(next, size);
        const deliver = next % 2 ? 'file' : 'stream';
        assertDelivered(await daemon.fetch(origin.serve(`/${next++}`, file), { deliver }), file);
        peak = Math.max(peak, await bytesOnDisk(daemon.cacheDir));
      }
    };
    await Promise.all(Array.from({ length: workers }, work));

    // The sampling itself takes time, in which each worker may store one more file.
    assertAtMost(peak, limit + workers * size);
    assertAtMost(await bytesOnDisk(daemon.cacheDir), limit);
  });
});
