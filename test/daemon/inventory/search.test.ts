import assert from 'node:assert/strict';
import { Index } from '../../../src/daemon/store/index/index.js';
import { migrate } from '../../../src/daemon/store/index/schema.js';
import { searchUrls } from '../../../src/daemon/store/index/url-search.js';
import { searchPattern } from '../../../src/formats/url-pattern.js';
import type { PurgeResult } from '../../../src/protocol/cache.js';
import type { Activity, SearchResult } from '../../../src/protocol/dashboard.js';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { onCleanup } from '../../support/cleanup.js';
import { until } from '../../support/cli.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { gate, startMirror } from '../../support/mirror.js';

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
    assert.deepEqual(await found('secret'), []);
    assert.deepEqual(await found('*key=s*'), []);
    assert.deepEqual(await found(contents[1].digest.slice(0, 8)), [1]);
    assert.deepEqual(await found("' OR 1 \\ \ud800"), []);
    assert.deepEqual(await found('€'.repeat(16_000)), []);
    const [{ urls }] = (await search(daemon, 'disk-2')).files;
    assert.deepEqual(urls, [`${contents[1].url}?key=***`]);
    assert.deepEqual(await found(urls[0]), [1]);
  });

  it('finds a name as it is shown, and the same files as `cache list`', async () => {
    const [mirror, daemon] = [await startMirror(), await startDaemon()];
    const paths = [
      '/pool/libstdc%2b%2b6_12.2.0_amd64.deb',
      '/pool/a1.deb.sig',
      '/@scope%2fpkg',
      '/%C3%9Cbersicht.pdf',
      '/U%CC%88bung%20(1).pdf',
      '/it%27s%20%22new%22%5B2%5D.txt',
      '/%61%62c.iso',
    ];
    for (const path of paths) await daemon.fetch(mirror.serve(path, seededBytes(KiB, path)));
    const indexes = ({ files }: { files: { urls: string[] }[] }): number[] =>
      files.map(({ urls: [url] }) => paths.findIndex((path) => url.endsWith(path))).sort();
    for (const [query, expected] of Object.entries({
      'libstdc++6': [0],
      'libstdc++6*': [0],
      'libstdc%2B%2B6': [0],
      '@scope/pkg': [2],
      '@scope/*': [2],
      übersicht: [3],
      'ÜBUNG (1)': [4],
      'übung (1).*': [4],
      'it\'s "new"[2].txt': [5],
      '*"new"*': [5],
      abc: [6],
      '*.deb': [0],
      'pool/*.deb': [0],
      'amd64 *.DEB': [0],
      'a?.deb*': [1],
      'a[0-9].*': [1],
      '*.{pdf,iso}': [3, 4, 6],
    })) {
      assert.deepEqual(indexes(await search(daemon, query)), expected, query);
      assert.deepEqual(indexes(await daemon.list(query)), expected, query);
    }
    const purge = (...targets: string[]): Promise<PurgeResult> =>
      daemon.control.call('/v1/cache/purge', { targets });
    assert.deepEqual(indexes(await purge('a1.deb', '*.PDF', 'libstdc++6*', '@scope/pkg')), [0, 2]);
  });

  for (const hasChecksum of [false, true]) {
    for (const when of ['running', 'finished', 'running, by its URL'] as const) {
      it(`purges a download ${hasChecksum ? 'with' : 'without'} a checksum that is ${when}`, async () => {
        const [mirror, daemon] = [await startMirror(), await startDaemon()];
        const [file, rest] = [seededBytes(4096 * KiB), gate()];
        const url = mirror.serve('/disk.iso', file, { stall: { after: 2048 * KiB, until: rest } });
        const fetching = daemon.fetch(url, hasChecksum ? { checksum: sha256(file) } : {});
        await until(async () => (await search(daemon, 'disk.iso')).files.length > 0);
        const [{ id, urls }] = (await search(daemon, '')).files;
        const { transfers } = await daemon.control.call<Activity>('/v1/activity', {});
        assert.deepEqual([urls, transfers[0].url], [[url], url]);

        if (when === 'finished') rest.open();
        if (when === 'finished') await fetching;
        const targets = [when === 'running, by its URL' ? url : id];
        const purged = await daemon.control.call<PurgeResult>('/v1/cache/purge', { targets });
        assert.equal(purged.files.length, 1);
        assert.deepEqual((await daemon.list()).files, []);
        rest.open();
        assertDelivered(await fetching, file);
        await until(async () => (await daemon.list()).files.length === 0);
      });
    }
  }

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
      const steps = [...searchUrls(database, searchPattern(word))];
      const blobs = steps.flat().map(({ blob }) => blob);
      assert.deepEqual([blobs.length, new Set(blobs).size], [count, count]);
      assert.ok(steps.length > 3);
    }
  });
});
