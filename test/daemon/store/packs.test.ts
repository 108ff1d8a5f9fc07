import assert from 'node:assert/strict';
import { readFile, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { VerifyEvent } from '../../../src/protocol/cache.js';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import type { TestDaemon } from '../../support/daemon.js';
import { bytesOnDisk, storedFiles } from '../../support/disk.js';
import { startScene } from '../../support/scene.js';

const fresh = { headers: { 'Cache-Control': 'max-age=3600' } };
const smallFiles = (count: number): Buffer[] =>
  Array.from({ length: count }, (_, n) => seededBytes(20 * KiB + n, n));

async function loseIndex(daemon: TestDaemon): Promise<void> {
  await daemon.stop();
  for (const suffix of ['', '-wal', '-shm'])
    await rm(join(daemon.cacheDir, `index.db${suffix}`), { force: true });
  await daemon.start();
}

describe('small files', () => {
  it('stay near max_size on disk, and those that remain are right', async () => {
    const [daemon, origin] = await startScene('[cache]\nmax_size = "1m"');
    const files = smallFiles(240);
    const urls = files.map((file, n) => origin.serve(`/${n}`, file, fresh));
    for (let n = 0; n < files.length; n += 8) {
      // One file that is used all along outlives each pack that it is in.
      await Promise.all([urls[0], ...urls.slice(n, n + 8)].map((url) => daemon.fetch(url)));
      assertAtMost(await bytesOnDisk(daemon.cacheDir), 1.25 * MiB);
    }
    await daemon.restart();

    const held = new Set((await daemon.list()).files.map((file) => file.sha256));
    assert.ok(held.size >= 40, `only ${held.size} files are held`);
    assert.ok(held.has(sha256(files[0])));
    origin.requests.length = 0;
    for (const [n, file] of files.entries())
      if (held.has(sha256(file))) assertDelivered(await daemon.fetch(urls[n]), file);
    assert.equal(origin.requests.length, 0);
  });

  it('are found by digest without the index, as private as they were, unless purged', async () => {
    const [daemon, origin] = await startScene();
    const [purged, open, secret, published] = smallFiles(4);
    const network = { user: 'me:pw' };
    await daemon.fetch(origin.serve('/purged', purged));
    await daemon.fetch(origin.serve('/open', open));
    await daemon.fetch(origin.serve('/secret', secret), { network });
    await daemon.fetch(origin.serve('/early', published), { network });
    await daemon.fetch(origin.serve('/published', published));
    await daemon.control.call('/v1/cache/purge', { targets: [origin.url('/purged')] });
    await loseIndex(daemon);

    const { files } = await daemon.list();
    assert.deepEqual(Object.fromEntries(files.map((held) => [held.sha256, held.private])), {
      [sha256(open)]: false,
      [sha256(secret)]: true,
      [sha256(published)]: false,
    });
    for (const file of [open, secret, published])
      assertDelivered(await daemon.fetch(origin.url('/gone'), { checksum: sha256(file) }), file);
    for (const path of await storedFiles(daemon.cacheDir))
      assert.ok(!(await readFile(path)).includes(purged));
  });

  it('outlive a compaction of their pack, behind a record whose length is damaged', async () => {
    const [daemon, origin] = await startScene('[cache]\nmax_size = "512k"');
    const files = smallFiles(6);
    for (const [n, file] of files.entries()) await daemon.fetch(origin.serve(`/${n}`, file));
    const [pack] = await storedFiles(daemon.cacheDir);
    await writeFile(pack, Buffer.alloc(4 * KiB, 0xff), { flag: 'r+' });
    await daemon.control.call('/v1/cache/purge', { targets: [origin.url('/0')] });
    await daemon.control.call('/v1/cache/gc', {});
    await daemon.restart();
    for (let n = 1; n < files.length; n++)
      assertDelivered(await daemon.fetch(origin.url(`/${n}`), { offline: true }), files[n]);
  });

  const damages = {
    'cut short': async (pack: string) => truncate(pack, (await stat(pack)).size >> 1),
    deleted: (pack: string) => rm(pack),
  };
  for (const [how, damage] of Object.entries(damages)) {
    for (const when of ['runs', 'is stopped']) {
      it(`cost only downloads if their pack is ${how} while the daemon ${when}`, async () => {
        const [daemon, origin] = await startScene();
        const files = smallFiles(12);
        const urls = files.map((file, n) => origin.serve(`/${n}`, file, fresh));
        const fetchAll = async (count = files.length) => {
          for (let n = 0; n < count; n++) assertDelivered(await daemon.fetch(urls[n]), files[n]);
        };
        await fetchAll(9);
        if (when === 'is stopped') await daemon.stop();
        for (const pack of await storedFiles(daemon.cacheDir)) await damage(pack);
        if (when === 'is stopped') await daemon.start();
        await fetchAll();
        await daemon.restart();
        await fetchAll();
        await daemon.control.call('/v1/cache/gc', {});
        await daemon.restart();

        origin.requests.length = 0;
        await fetchAll();
        assert.equal(origin.requests.length, 0);
        for await (const event of daemon.control.events<VerifyEvent>('/v1/cache/verify', {}))
          if (event.type === 'done') assert.deepEqual(event.result.damaged, []);
        await loseIndex(daemon);
        assert.equal((await daemon.list()).files.length, files.length);
      });
    }
  }
});
