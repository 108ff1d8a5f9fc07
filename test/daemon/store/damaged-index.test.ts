import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';
import { useSandbox } from '../../support/cli.js';
import { startMirror } from '../../support/mirror.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(100 * KiB);
const secret = seededBytes(100 * KiB, 'secret');

describe('a damaged index', () => {
  const sandbox = useSandbox();
  const damages = {
    'is not a database': (bytes: Buffer) => seededBytes(bytes.length),
    'is cut short': (bytes: Buffer) => bytes.subarray(0, 6000),
    'has its header but ruined tables': (bytes: Buffer) =>
      Buffer.from(bytes).fill(0x5a, 4096, 40_960),
    'has ruined text in sound tables': (bytes: Buffer) =>
      Buffer.from(bytes.toString('latin1').replaceAll('["."]', '<"..>'), 'latin1'),
  };
  for (const [how, damage] of Object.entries(damages)) {
    it(`is set aside and rebuilt from the blobs when it ${how}`, async () => {
      const origin = await startMirror();
      const run = (...args: string[]) => sandbox().run(args);
      await run('fetch', origin.serve('/open', file));
      await run('fetch', origin.serve('/closed', secret), '--user', 'me:pw');
      await run('daemon', 'stop');
      const index = join(sandbox().cacheDir, 'index.db');
      await writeFile(index, damage(await readFile(index)));

      const { code, bytes, stderr } = await run(
        'fetch',
        origin.url('/gone'),
        '--checksum',
        sha256(file),
        '-o',
        '-',
      );
      assert.equal(code, 0, stderr);
      assertDelivered({ bytes }, file);
      assert.ok(existsSync(`${index}.damaged`));
      const { files } = (await run('cache', 'list', '--json')).json;
      assert.deepEqual(Object.fromEntries(files.map((held) => [held.sha256, held.private])), {
        [sha256(file)]: false,
        [sha256(secret)]: true,
      });
    });
  }

  it('finds the stripes of a blob again when it is gone altogether', async () => {
    const root = await tempDir();
    const [daemon, origin] = await startScene(
      `[cache]\nvolumes = ${JSON.stringify(['a', 'b', 'c'].map((name) => join(root, name)))}`,
    );
    const large = seededBytes(35 * MiB);
    await daemon.fetch(origin.serve('/f', large));
    await daemon.stop();
    for (const suffix of ['', '-wal', '-shm'])
      await rm(join(daemon.cacheDir, `index.db${suffix}`), { force: true });
    await daemon.start();

    assertDelivered(await daemon.fetch(origin.url('/gone'), { checksum: sha256(large) }), large);
  });
});
