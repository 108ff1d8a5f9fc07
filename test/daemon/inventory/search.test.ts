import assert from 'node:assert/strict';
import { Index } from '../../../src/daemon/store/index/index.js';
import { migrate } from '../../../src/daemon/store/index/schema.js';
import { searchUrls } from '../../../src/daemon/store/index/url-search.js';
import type { SearchResult } from '../../../src/protocol/dashboard.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { onCleanup } from '../../support/cleanup.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { startMirror } from '../../support/mirror.js';

const search = (daemon: TestDaemon, query: string): Promise<SearchResult> =>
  daemon.control.call('/v1/cache/search', { query });

describe('searching the cache', () => {
  it('finds files by the words of any of their URLs or by digest, and shows no secret', async () => {
    const [mirror, daemon] = [await startMirror(), await startDaemon()];
    const contents = ['/Disk_1.iso', '/disk-2.iso', '/caf%C3%A9.txt'].map((path) => {
      const content = seededBytes(KiB, path);
      return { url: mirror.serve(path, content), digest: sha256(content) };
    });
    for (const { url } of contents) await daemon.fetch(`${url}?key=secret`);
    await daemon.fetch(mirror.url('/claimed/Disk_1.iso'), { checksum: contents[0].digest });
    const found = async (query: string): Promise<number[]> =>
      (await search(daemon, query)).files
        .map(({ id }) => contents.findIndex(({ digest }) => digest === id))
        .sort();

    assert.deepEqual(await found(''), [0, 1, 2]);
    assert.deepEqual(await found(' ISO  disk '), [0, 1]);
    assert.deepEqual(await found('disk_'), [0]);
    assert.deepEqual(await found('d*2.iso'), [1]);
    assert.deepEqual(await found('café'), [2]);
    assert.deepEqual(await found('claimed'), [0]);
    assert.deepEqual(await found(contents[1].digest.slice(0, 8)), [1]);
    assert.deepEqual(await found("' OR 1 \\ \ud800"), []);
    assert.deepEqual(await found('€'.repeat(16_000)), []);
    const [{ urls }] = (await search(daemon, 'disk-2')).files;
    assert.deepEqual(urls, [`${contents[1].url}?key=***`]);
    assert.deepEqual(await found(urls[0]), [1]);
  });

  it('gives a partial a name to pin and purge it by', async () => {
    const [mirror, daemon] = [await startMirror(), await startDaemon()];
    await daemon.ranges(mirror.serve('/part', seededBytes(4096 * KiB)), ['0-9']);
    const [{ id, sha256 }] = (await search(daemon, 'part')).files;
    assert.equal(sha256, null);
    await daemon.control.call('/v1/cache/pin', { targets: [id] });
    assert.equal((await search(daemon, '')).files[0].pinned, true);
    await daemon.control.call('/v1/cache/purge', { targets: [id] });
    assert.deepEqual((await daemon.list()).files, []);
  });

  it('reads a large index in steps, and meets each match once', () => {
    const { database } = new Index(':memory:', Date.now);
    onCleanup(() => database.close());
    migrate(database);
    database.exec(`
      WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 25000)
      INSERT INTO entries SELECT n, '', n, 'http://example.org/' || n || '.deb', n, n, '{}', n / 700
      FROM numbers`);
    for (const [word, count] of [
      ['00.deb', 250],
      ['0.deb', 2500],
      ['/1.deb', 1],
    ] as const) {
      const steps = [...searchUrls(database, [word])];
      const blobs = steps.flat().map(({ blob }) => blob);
      assert.deepEqual([blobs.length, new Set(blobs).size], [count, count]);
      assert.ok(steps.length > 3);
    }
  });
});
