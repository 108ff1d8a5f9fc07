import assert from 'node:assert/strict';
import { readFile, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertAtMost } from '../../support/assertions.js';
import { KiB, MiB, seededBytes, seededRandom, sha256 } from '../../support/bytes.js';
import { useSandbox } from '../../support/cli.js';
import { startMirror } from '../../support/mirror.js';
import { edited, membersOf, zipOf, zsyncOf } from '../../support/versions.js';

describe('semel fetch of a new version', () => {
  const sandbox = useSandbox({ hostsDaemon: true });
  const old = seededBytes(2 * MiB);
  const file = edited(old, seededRandom(1), 3, 20 * KiB);
  const holds = async (name: string) => sha256(await readFile(sandbox().path(name)));

  it('updates the file that a .zsync URL is named after, from that file', async () => {
    const mirror = await startMirror();
    mirror.serve('/a.iso', file, { pace: 5 * MiB });
    const control = await zsyncOf('a.iso', file);
    const url = mirror.serve('/a.iso.zsync', control);
    await writeFile(sandbox().path('a.iso'), old);
    const { stdout, stderr } = await sandbox().run(['fetch', url]);
    assert.match(
      stdout,
      /a\.iso +downloaded \d+.* KiB.*, took (1\.\d|2\.0) MiB from a\.iso, verified/,
      stderr,
    );
    assert.equal(await holds('a.iso'), sha256(file));
    await sandbox().run(['fetch', url, '--no-metalink']);
    assert.equal(await holds('a.iso.zsync'), sha256(control));
  });

  it('takes a .zsync on disk and a seed, and asks for the URL if that is relative', async () => {
    const mirror = await startMirror();
    const url = mirror.serve('/a.iso', file, { pace: 5 * MiB });
    await writeFile(sandbox().path('last'), old);
    await writeFile(sandbox().path('a.iso.zsync'), await zsyncOf('a.iso', file));
    const args = ['fetch', 'a.iso.zsync', '--seed', 'last'];
    assert.match((await sandbox().run(args)).stderr, /only a relative URL[^]*--mirror/);
    const { json } = await sandbox().run([...args, '--mirror', url, '--json']);
    assert.deepEqual([json.files[0].reusedFrom, await holds('a.iso')], ['last', sha256(file)]);
    assertAtMost(mirror.bytesSent, file.length / 4);
  });

  it('has the right bytes although a wrong member had been copied ahead to a large output', async () => {
    const members = (version: string) => membersOf(version, { size: 850 * KiB });
    const zip = zipOf(members('2'));
    zip[MiB] ^= 1;
    const url = (await startMirror()).serve('/a.zip', zip, ({ headers }) =>
      headers.range?.startsWith('bytes=26') ? { gate: sleep(600) } : {},
    );
    await writeFile(sandbox().path('last'), zipOf(members('1')));
    await sandbox().run(['fetch', url, '--seed', 'last', '--checksum', sha256(zip)]);
    assert.equal(await holds('a.zip'), sha256(zip));
  });

  it('says why a seed was of no use', async () => {
    const url = (await startMirror()).serve('/a.iso', file);
    await writeFile(sandbox().path('last'), old);
    const said = async (...args: string[]) =>
      (await sandbox().run(['fetch', '--no-cache', url, ...args])).stderr;
    assert.match(await said('--seed', 'gone'), /"gone" does not exist/);
    assert.match(await said('--seed', 'last', '-o', '1'), /takes a SHA-256/);
    assert.match(
      await said('--seed', 'last', '-o', '2', '--checksum', sha256(file)),
      /no usable \.zsync/,
    );
  });

  it('is prefetched by its changed parts, or whole with --no-delta', async () => {
    const mirror = await startMirror();
    const costs: number[] = [];
    for (const [version, ...flags] of [['1'], ['2'], ['3', '--no-delta']]) {
      const zip = zipOf(membersOf(version));
      const url = mirror.serve(`/tool-${version}.jar`, zip);
      await sandbox().run(['prefetch', `${url}#sha256=${sha256(zip)}`, ...flags]);
      costs.push(Math.round((10 * mirror.bytesFor(`/tool-${version}.jar`)) / zip.length));
    }
    assert.deepEqual(costs, [10, 1, 10]);
  });
});
