import assert from 'node:assert/strict';
import { readdir, readFile, stat } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { until, useSandbox } from '../../support/cli.js';
import { gate, startMirror } from '../../support/mirror.js';
import type { Behaviour } from '../../support/mirror-file.js';

const file = seededBytes(40 * MiB);
const MOST = 39 * MiB;

describe('a large file that is copied out while it arrives', () => {
  const sandbox = useSandbox();

  /** Lets the last MiB come only when the rest has been copied, or the file system has no need of that. */
  async function fetchFrom(how: Behaviour, ...flags: string[]) {
    const [mirror, rest] = [await startMirror(), gate()];
    const url = mirror.serve('/f', file, { ...how, stall: { after: MOST, until: rest } });
    const reflink = await sandbox().shell(': >../a && cp --reflink=always ../a ../b');
    const running = sandbox().start(['fetch', url, '--checksum', sha256(file), ...flags]);
    await until(async () => reflink.code === 0 || (await copiedBytes()) >= MOST);
    rest.open();
    return running.outcome;
  }

  async function copiedBytes(): Promise<number> {
    const [name = 'none'] = await readdir(sandbox().workDir);
    return (await stat(sandbox().path(name)).catch(() => undefined))?.size ?? 0;
  }

  async function assertOnlyTheFile(): Promise<void> {
    assert.deepEqual(await readdir(sandbox().workDir), ['f']);
    assert.equal(sha256(await readFile(sandbox().path('f'))), sha256(file));
  }

  it('is whole in the end', async () => {
    assert.equal((await fetchFrom({})).code, 0);
    await assertOnlyTheFile();
  });

  it('has the right bytes although wrong ones had been copied before a repair', async () => {
    const sound = (await startMirror()).serve('/f', file);
    assert.equal((await fetchFrom({ flip: 5 }, '--mirror', sound)).code, 0);
    await assertOnlyTheFile();
  });

  it('is not taken from the compressed bytes of a mirror that came second', async () => {
    const [short, packing] = [await startMirror(), await startMirror()];
    const how = { headers: { 'Content-Encoding': 'gzip' }, pace: 40 * MiB };
    const urls = [
      short.serve('/f', file.subarray(0, MiB)),
      '--mirror',
      packing.serve('/f', gzipSync(file, { level: 0 }), how),
    ];
    assert.equal((await sandbox().run(['fetch', ...urls, '--checksum', sha256(file)])).code, 0);
    await assertOnlyTheFile();
  });

  it('leaves no hidden copy after a kill, once the next fetch has run', async () => {
    const url = (await startMirror()).serve('/f', file, { stall: { after: MOST, until: gate() } });
    const reflink = await sandbox().shell(': >../a && cp --reflink=always ../a ../b');
    const killed = sandbox().start(['fetch', url]);
    await until(async () => reflink.code === 0 || (await copiedBytes()) >= MOST);
    const small = (await startMirror()).serve('/small', Buffer.from('small'));
    await sandbox().run(['fetch', small]);
    if (reflink.code !== 0) assert.equal(await copiedBytes(), MOST);
    killed.child.kill('SIGKILL');
    await killed.outcome;
    await sandbox().run(['fetch', small]);
    assert.deepEqual(await readdir(sandbox().workDir), ['small']);
  });

  it('leaves nothing behind if it fails its digest', async () => {
    assert.equal((await fetchFrom({ flip: 5 })).code, 4);
    assert.deepEqual(await readdir(sandbox().workDir), []);
  });
});
