import assert from 'node:assert/strict';
import { readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { assertAtMost, assertDelivered } from '../support/assertions.js';
import { KiB, MiB, seededBytes } from '../support/bytes.js';
import { tempDir } from '../support/cleanup.js';
import { useSandbox } from '../support/cli.js';
import { startMirror } from '../support/mirror.js';
import { startProxy } from '../support/proxy.js';

describe('under load', () => {
  const sandbox = useSandbox();

  it('expired redirects do not keep the index far past max_size', async () => {
    const [proxy, origin] = [await startProxy('[cache]\nmax_size = "256k"'), await startMirror()];
    const { daemon } = proxy;
    origin.handle('*', ({ url }, response) => {
      const location = `/store${url}?${'a=b&'.repeat(2500)}`;
      response
        .writeHead(302, { location, 'Cache-Control': 'max-age=60', 'Content-Length': 0 })
        .end();
    });
    const indexSize = async () => {
      await daemon.stop();
      const { size } = await stat(join(daemon.cacheDir, 'index.db'));
      await daemon.start();
      return size;
    };
    for (let n = 0; n < 300; n += 10)
      await Promise.all(Array.from({ length: 10 }, (_, m) => proxy.get(origin.url(`/${n + m}`))));
    assert.equal((await proxy.get(origin.url('/299'))).word, 'hit');
    daemon.advance(61_000);
    await daemon.control.call('/v1/cache/gc', {});

    assertAtMost(await indexSize(), 1.5 * MiB);
  });

  it('a daemon that is short of descriptors makes downloads wait', async () => {
    const origin = await startMirror();
    const files = Array.from({ length: 120 }, (_, n) => seededBytes(70 * KiB, n));
    const urls = files.map((file, n) => origin.serve(`/${n}`, file, { pace: 700 * KiB }));
    await writeFile(sandbox().path('list'), urls.join('\n'));
    const { code, stderr } = await sandbox().shell(
      // A descriptor that the test run has inherited may lie above the limit.
      'for n in $(seq 128 1023); do exec {n}>&-; done; ulimit -n 128 && semel fetch -q -i list -d out -j 120',
    );

    assert.equal(code, 0, stderr);
    for (const [n, file] of files.entries())
      assertDelivered({ bytes: await readFile(sandbox().path(`out/${n}`)) }, file);
  });

  it("a killed command's temporary cache goes with the next, and a live one's stays", async () => {
    const origin = await startMirror();
    const env = { TMPDIR: await tempDir() };
    const stalled = origin.serve('/stalled', seededBytes(MiB), { stall: { after: KiB } });
    const url = origin.serve('/f', seededBytes(KiB));
    const fetch = () => sandbox().run(['fetch', '--no-cache', url], { env });
    const { child, outcome } = sandbox().start(['fetch', '--no-cache', stalled], { env });
    await origin.asked(1);
    assert.equal((await fetch()).code, 0);
    assert.equal((await readdir(env.TMPDIR)).length, 1);

    child.kill('SIGKILL');
    await outcome;
    assert.equal((await fetch()).code, 0);
    assert.deepEqual(await readdir(env.TMPDIR), []);
  });
});
