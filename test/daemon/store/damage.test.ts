import assert from 'node:assert/strict';
import { chmod, cp, mkdir, rm, stat, truncate, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { assertDelivered } from '../../support/assertions.js';
import { MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { storedFiles } from '../../support/disk.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(2 * MiB);
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const zero = (path: string) =>
  chmod(path, 0o600).then(() => writeFile(path, Buffer.alloc(file.length)));

describe('a store that has been tampered with', () => {
  const damages = {
    deleted: rm,
    zeroed: zero,
    'cut short': (path: string) => chmod(path, 0o600).then(() => truncate(path, MiB)),
  };
  for (const [how, damage] of Object.entries(damages)) {
    it(`fetches again a blob that was ${how}`, async () => {
      const [daemon, origin] = await startScene();
      const url = origin.serve('/f', file, fresh);
      await daemon.fetch(url);
      const [blob] = await storedFiles(daemon.cacheDir);
      assert.equal((await stat(blob)).mode & 0o222, 0);
      await damage(blob);

      assert.equal((await daemon.lookup(url)).cached, false);
      assertDelivered(await daemon.fetch(url), file);
    });
  }

  it('finds damage that kept the mtime when told to verify', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, fresh);
    await daemon.fetch(url);
    const [blob] = await storedFiles(daemon.cacheDir);
    await utimes(blob, 1e9, 1e9);
    await daemon.fetch(url);
    await zero(blob);
    await utimes(blob, 1e9, 1e9);

    assertDelivered(await daemon.fetch(url, { verify: true }), file);
    assert.equal(origin.requests.length, 2);
  });

  it('fetches again a partial whose file is gone', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, fresh);
    await daemon.ranges(url, ['0-99999']);
    await rm((await storedFiles(daemon.cacheDir))[0]);

    assertDelivered(await daemon.ranges(url, ['0-99']), file.subarray(0, 100));
    assertDelivered(await daemon.fetch(url), file);
  });

  it('loses nothing by being copied', async () => {
    const [[daemon, origin], [copy]] = await Promise.all([startScene(), startScene()]);
    await daemon.fetch(origin.serve('/f', file));
    await Promise.all([daemon.stop(), copy.stop()]);
    await rm(copy.cacheDir, { recursive: true });
    // The index must be whole without its log, which libsql removes at some later garbage collection.
    const filter = (path: string) => !/index\.db-(wal|shm)$/.test(path);
    await cp(daemon.cacheDir, copy.cacheDir, { recursive: true, filter });
    await Promise.all([daemon.start(), copy.start()]);

    assertDelivered(await copy.fetch(origin.url('/f'), { checksum: sha256(file) }), file);
    assert.equal(origin.requests.length, 1);
  });

  it('sweeps up a partial that the index never heard of', async () => {
    const [daemon] = await startScene();
    await mkdir(join(daemon.cacheDir, 'partials'), { recursive: true });
    await writeFile(join(daemon.cacheDir, 'partials', 'a'.repeat(32)), 'lost');
    await daemon.restart();

    assert.deepEqual(await storedFiles(daemon.cacheDir), []);
  });
});
