import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { RunLocks } from '../../../src/protocol/run.js';
import { digestOf, KiB, seededBytes } from '../../support/bytes.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { startMirror } from '../../support/mirror.js';
import { MIRROR_CA, startRun, warningsIn, type TestRun } from '../../support/proxy-client.js';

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

  it("passes on what the server has, with a warning, where the lock file's hash is out of date", async () => {
    const [daemon, registry] = [await startDaemon(), await startMirror()];
    const url = registry.serve(PATH, other);
    const run = await lockedRun(daemon, [{ ...digest, url }]);
    assert.deepEqual((await run.get(url)).bytes, other);
    assert.match(warningsIn(await run.end()), /a-1\.0\.0\.tgz is not the file that a lock file/);
  });

  it('gives no held file for a URL without a version, against an index, or if entries disagree', async () => {
    const [daemon, registry] = [await startDaemon(), await startMirror()];
    const [held, latest, torn, listed] = ['/held-1.0', '/latest.tgz', '/torn-1.0', PATH].map(
      (path, index) => registry.serve(path, index === 0 ? file : other),
    );
    const dist = { tarball: listed, integrity: `sha512-${digestOf(other, 'sha512', 'base64')}` };
    const packument = { name: 'a', versions: { '1.0.0': { name: 'a', version: '1.0.0', dist } } };
    const headers = { 'Content-Type': 'application/vnd.npm.install-v1+json' };
    const index = registry.serve('/a', Buffer.from(JSON.stringify(packument)), { headers });
    const run = await lockedRun(daemon, [
      ...[held, latest, torn, listed].map((url) => ({ ...digest, url })),
      { ...digest, hex: 'a'.repeat(128), url: torn },
    ]);
    assert.deepEqual((await run.get(held)).bytes, file);
    await run.get(index, { headers: { Accept: headers['Content-Type'] } });
    for (const url of [latest, torn, listed])
      assert.ok((await run.get(url)).bytes.equals(other), url);
    assert.equal(warningsIn(await run.end()), '');
  });
});

describe("a run's check of a server", () => {
  const trusting = { authorities: MIRROR_CA };

  it('takes nothing from one that passed last time, and has since lost its certificate', async () => {
    const [daemon, good] = [await startDaemon(), await startMirror({ tls: true })];
    const url = good.serve('/f', file);
    assert.deepEqual((await (await startRun(daemon, trusting)).get(url)).bytes, file);
    await good.stop();
    const bad = await startMirror({ tls: 'expired', port: Number(new URL(url).port) });
    const run = await startRun(daemon, trusting);
    const got = await run.get(bad.serve('/g', other)).catch(() => undefined);
    assert.notEqual(got?.status, 200);
    assert.deepEqual(bad.requests, []);
  });

  it('waits for one that was out of reach last time, and leaves it to the client', async () => {
    const [daemon, gone] = [await startDaemon(), await startMirror({ tls: true })];
    const url = gone.url('/f');
    await gone.stop();
    assert.equal((await (await startRun(daemon, trusting)).get(url)).status, 502);
    (await startMirror({ tls: 'expired', port: Number(new URL(url).port) })).serve('/f', file);
    const run = await startRun(daemon, trusting);
    const socket = await run.secure(url, { rejectUnauthorized: false });
    assert.deepEqual((await run.get(url, { socket })).bytes, file);
  });
});
