import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startDaemon } from '../../support/daemon.js';
import { storedFiles } from '../../support/disk.js';
import { aptTree, IN_RELEASE, type Tree } from '../../support/repository.js';
import { differences, startUpstream, sync } from '../../support/tree.js';

function packages(count: number, size: number): Tree {
  const entries = Array.from({ length: count }, (_, n) => [`pool/${n}.deb`, seededBytes(size, n)]);
  return Object.fromEntries(entries);
}

describe("a mirror's package", () => {
  it('takes its room once beside the cache, and outlives a purge', async () => {
    const tree = aptTree(packages(1, 200 * KiB));
    const [daemon, upstream] = [await startDaemon(), await startUpstream(tree)];
    const directory = join(daemon.root, 'tree');
    await sync(daemon, upstream.root + IN_RELEASE, directory);
    const { ino, mode } = statSync(join(directory, 'pool/0.deb'));
    assert.ok((await storedFiles(daemon.cacheDir)).some((path) => statSync(path).ino === ino));
    assert.equal(mode & 0o222, 0);

    await daemon.control.call('/v1/cache/purge', { targets: [], all: true });
    assert.deepEqual(differences(directory, tree), []);
    assert.deepEqual((await sync(daemon, upstream.root + IN_RELEASE, directory)).added, []);
  });

  it('shares its mode and edits with no other tree, and with no private file', async () => {
    const tree = aptTree(packages(1, 200 * KiB));
    const [daemon, upstream] = [await startDaemon(), await startUpstream(tree)];
    const namesIn = async (name: string, root = upstream.root) => {
      await sync(daemon, root + IN_RELEASE, join(daemon.root, name));
      return statSync(join(daemon.root, name, 'pool/0.deb')).nlink;
    };
    const umask = process.umask(0o077);
    const withLogin = upstream.root.replace('//', '//me:secret@');
    assert.equal(await namesIn('private', withLogin).finally(() => process.umask(umask)), 1);
    await daemon.control.call('/v1/cache/purge', { targets: [], all: true });
    assert.deepEqual([await namesIn('first'), await namesIn('second')], [2, 1]);
  });

  for (const [count, size] of [
    [16, 200 * KiB],
    [80, 40 * KiB],
  ]) {
    it(`of ${size / KiB} KiB pushes no other file out of a small cache`, async () => {
      const tree = aptTree(packages(count, size));
      const other = seededBytes(500 * KiB, 'other');
      const daemon = await startDaemon('[cache]\nmax_size = "1m"');
      const upstream = await startUpstream({ ...tree, other });
      await daemon.fetch(`${upstream.root}other`);
      await sync(daemon, upstream.root + IN_RELEASE, join(daemon.root, 'tree'));
      await daemon.control.call('/v1/cache/gc', {});

      assert.deepEqual(differences(join(daemon.root, 'tree'), tree), []);
      assert.ok((await daemon.list()).files.some((file) => file.sha256 === sha256(other)));
    });
  }
});
