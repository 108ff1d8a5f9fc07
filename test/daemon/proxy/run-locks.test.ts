import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RunLocks } from '../../../src/protocol/run.js';
import { digestOf, KiB, seededBytes } from '../../support/bytes.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { startMirror } from '../../support/mirror.js';
import { startRun, type TestRun } from '../../support/proxy-client.js';

const [file, other] = [seededBytes(100 * KiB), seededBytes(100 * KiB, 2)];
const digest = { algorithm: 'sha-512', hex: digestOf(file, 'sha512', 'hex') } as const;
const [PATH, release] = ['/a/-/a-1.0.0.tgz', 'a@1.0.0'];

async function lockedRun(
  daemon: TestDaemon,
  files: RunLocks['files'],
  registries: string[] = [],
): Promise<TestRun> {
  const run = await startRun(daemon, { hasLocks: true });
  // Requests may come first.
  void sleep(20).then(() =>
    daemon.control.call('/v1/run/locks', { password: run.opened.password, files, registries }),
  );
  return run;
}

describe('a run with a lock file', () => {
  for (const control of ['max-age=600', 'private, no-cache']) {
    it(`asks no registry again for a private file (${control}), and gives it to no other run`, async () => {
      const [daemon, first, second] = [
        await startDaemon(),
        await startMirror(),
        await startMirror(),
      ];
      const signed = second.serve('/store', file, {
        headers: { 'Cache-Control': control },
      });
      const urls = [first.redirect(PATH, `${signed}?signature=1`), second.url(`/npm${PATH}`)];
      for (const [index, url] of [urls[0], ...urls].entries()) {
        const run = await lockedRun(daemon, [{ ...digest, release }]);
        const { bytes } = await run.get(url, { headers: { Authorization: `Bearer ${index}` } });
        assert.ok(bytes.equals(file), `request ${index}`);
      }
      assert.deepEqual([first.requests.length, second.requests.length], [1, 1]);
      assert.equal(second.requests[0].headers.authorization, undefined);
      assert.equal((await (await startRun(daemon)).get(urls[1])).status, 404);
    });
  }

  it("holds a URL's hash at the user's own registries, and nowhere else", async () => {
    const [daemon, named, own, stranger] = [
      await startDaemon(),
      await startMirror(),
      await startMirror(),
      await startMirror(),
    ];
    const url = named.serve(PATH, file);
    const run = await lockedRun(daemon, [{ ...digest, url, release }], [own.origin]);
    for (const one of [url, own.url(PATH)]) assert.deepEqual((await run.get(one)).bytes, file);
    assert.deepEqual(own.requests, []);
    for (const one of [stranger.serve(PATH, other), own.serve(`/@scope${PATH}`, other)])
      assert.deepEqual((await run.get(one)).bytes, other);
  });

  it('gives no other bytes than the lock file names, unless its entries disagree', async () => {
    const [daemon, registry] = [await startDaemon(), await startMirror()];
    const url = registry.serve(PATH, other);
    const got = await (
      await lockedRun(daemon, [{ ...digest, url }])
    )
      .get(url)
      .catch(() => undefined);
    assert.ok(!got?.bytes.equals(other));
    const torn = await lockedRun(daemon, [
      { ...digest, url },
      { ...digest, hex: 'a'.repeat(128), url },
    ]);
    assert.deepEqual((await torn.get(url)).bytes, other);
  });
});
