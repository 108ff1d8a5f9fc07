import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { LockHolder } from '../../../src/daemon/lifecycle/lock.js';
import { isRemoteIn, spaceOf } from '../../../src/daemon/store/files/file-system.js';
import { Database } from '../../../src/daemon/store/index/database.js';
import { migrate } from '../../../src/daemon/store/index/schema.js';
import { MiB } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';

describe('free space', () => {
  it('is counted in fragments where the best size for a write is larger', () => {
    const counts = { bavail: 10, blocks: 100, bsize: MiB };
    const expected = { free: 40_960, total: 409_600 };
    assert.deepEqual(spaceOf({ ...counts, frsize: 4096 }, assert.fail), expected);
    assert.deepEqual(
      spaceOf(counts, () => 4096),
      expected,
    );
    assert.deepEqual(spaceOf({ ...counts, bsize: 4096 }, assert.fail), expected);
  });
});

describe('a cache on a network file system', () => {
  it("is recognised in what macOS's mount prints", () => {
    const mounts = [
      '/dev/disk3s1s1 on / (apfs, sealed, local, read-only, journaled)',
      '/dev/disk3s5 on /System/Volumes/Data (apfs, local, journaled, nobrowse)',
      '//me@nas.example.org/Team%20Share on /Volumes/Team Share (smbfs, nodev, mounted by me)',
      'nas.example.org:/home on /System/Volumes/Data/nfs (nfs, automounted)',
      '/dev/disk5s1 on /System/Volumes/Data/nfs/image (hfs, local)',
    ].join('\n');
    const remote = ['/Volumes/Team Share', '/Volumes/Team Share/cache', '/nfs/cache'];
    const local = ['/Users/me/.cache', '/Volumes/Team Shares', '/nfs/image/cache'];
    assert.deepEqual(
      [...remote, ...local].filter((path) => isRemoteIn(mounts, path)),
      remote,
    );
  });

  it('keeps its log without shared memory', async () => {
    const directory = await tempDir();
    const database = new Database(join(directory, 'index.db'));
    migrate(database, { onNetwork: true });
    assert.deepEqual(readdirSync(directory).sort(), ['index.db', 'index.db-wal']);
    database.close();
  });

  it('is refused to a second machine until the first has let go, or fallen silent', async () => {
    const directory = await tempDir();
    const [first, second] = ['one', 'two'].map((host) => new LockHolder(directory, host));
    const release = first.claim();
    assert.throws(() => second.refuseIfElsewhere(), /in use on the machine .one./);
    first.refuseIfElsewhere();
    second.refuseIfElsewhere(Date.now() + 120_000);
    release();
    second.refuseIfElsewhere();
  });
});
