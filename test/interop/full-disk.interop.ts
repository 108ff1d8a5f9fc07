import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { assertDelivered } from '../support/assertions.js';
import { KiB, MiB, seededBytes, sha256 } from '../support/bytes.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { Sandbox } from '../support/cli.js';
import { aptTree, IN_RELEASE, publish } from '../support/repository.js';
import { differences } from '../support/tree.js';
import { gate, startMirror, type Mirror } from '../support/mirror.js';

const small = seededBytes(MiB, 'small');
const large = seededBytes(8 * MiB, 'large');

describe('a cache on a disk of 16 MiB', () => {
  let sandbox: Sandbox;
  let origin: Mirror;
  let filler: string;
  const fetch = (...args: string[]) => sandbox.run(['fetch', ...args]);
  const fill = () => assert.rejects(writeFile(filler, Buffer.alloc(16 * MiB)), { code: 'ENOSPC' });

  beforeEach(async function () {
    const disk = await tempDir();
    try {
      execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=16m', 'tmpfs', disk], { stdio: 'ignore' });
    } catch {
      // Mounting takes privileges.
      this.skip();
    }
    onCleanup(() => execFileSync('umount', ['--lazy', disk]));
    [sandbox, origin] = await Promise.all([Sandbox.create(), startMirror()]);
    onCleanup(() => sandbox.close());
    sandbox.cacheDir = join(disk, 'cache');
    filler = join(disk, 'filler');
    assert.equal((await fetch(origin.serve('/small', small))).code, 0);
  });

  it('refuses a file that can never fit, and keeps what it has', async () => {
    const { code, stderr } = await fetch(origin.serve('/huge', seededBytes(32 * MiB)));

    assert.equal(code, 5);
    assert.match(stderr, /^error: .*full.*\n hint: .*\n$/);
    assert.equal(existsSync(sandbox.path('huge')), false);
    assert.equal((await sandbox.run(['lookup', sha256(small)])).code, 0);
  });

  it('evicts to make room', async () => {
    for (const n of [1, 2, 3]) {
      const content = seededBytes(6 * MiB, n);
      assertDelivered(await fetch(origin.serve(`/${n}`, content), '-o', '-'), content);
    }
  });

  describe('that outputs share', () => {
    const old = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9].map((n) => seededBytes(MiB, `old ${n}`));
    const fresh = { headers: { 'Cache-Control': 'max-age=3600' } };
    const many = (count: number, size: number) =>
      Array.from({ length: count }, (_, n) => seededBytes(size, n));
    let out: string;
    const held = async (): Promise<string[]> =>
      (await sandbox.run(['cache', 'list', '--json'])).json.files.map((file) => file.sha256);

    beforeEach(async () => {
      out = join(dirname(filler), 'out');
      await sandbox.run(['cache', 'pin', '--all']);
      await sandbox.run([
        'prefetch',
        '-j',
        '1',
        ...old.map((file, n) => origin.serve(`/old${n}`, file)),
      ]);
    });

    for (const [count, size] of [
      [1, 4 * MiB],
      [8, MiB],
      [200, 40 * KiB],
    ]) {
      it(`gives way to ${count} of ${size / KiB} KiB, but keeps what is pinned`, async () => {
        const files = many(count, size);
        const urls = files.map((file, n) => origin.serve(`/${n}`, file, fresh));
        const { code, stderr } = await fetch(...urls, '-d', out, '-j', '4');

        assert.equal(code, 0, stderr);
        for (const [n, file] of files.entries())
          assertDelivered({ bytes: await readFile(join(out, `${n}`)) }, file);
        assert.equal((await readdir(out)).length, count);
        const left = await held();
        assert.ok(left.includes(sha256(small)));
        if (count === 1) assert.ok(left.includes(sha256(old[9])) && left.includes(sha256(old[7])));
      });

      for (const umask of ['022', '077']) {
        it(`gives way to a mirror of ${count} of ${size / KiB} KiB, under umask ${umask}`, async () => {
          const tree = aptTree(
            Object.fromEntries(many(count, size).map((file, n) => [`pool/${n}.deb`, file])),
          );
          const command = `umask ${umask}; semel mirror -j 4 ${publish(origin, '/apt/', tree)}${IN_RELEASE} ${out}`;
          assert.doesNotMatch((await sandbox.shell(`${command} --dry-run`)).stderr, /needs/);
          assert.ok((await held()).includes(sha256(old[0])));

          const { code, stderr } = await sandbox.shell(command);
          assert.equal(code, 0, stderr);
          assert.deepEqual(differences(out, tree), []);
        });
      }
    }

    it('evicts nothing for a copy that would not fit even then', async () => {
      await sandbox.run(['cache', 'pin', ...old.slice(1).map(sha256)]);
      const url = origin.serve('/f', seededBytes(3 * MiB), fresh);
      await sandbox.run(['prefetch', url]);
      await fill();
      const before = await held();

      assert.equal((await fetch(url, '-d', out)).code, 5);
      assert.deepEqual((await held()).sort(), before.sort());
    });
  });

  it('fails cleanly when it fills up midway, and resumes once there is room', async () => {
    const until = gate();
    const url = origin.serve('/large', large, (_, count) =>
      count === 1 ? { stall: { after: 4 * MiB, until } } : {},
    );
    const fetching = fetch(url);
    while ((await sandbox.run(['lookup', url, '--json'])).json.heldBytes < 4 * MiB);
    await fill();
    until.open();
    const { code, stderr } = await fetching;
    assert.equal(code, 5, stderr);
    assert.equal(existsSync(sandbox.path('large')), false);

    await rm(filler);
    assert.equal((await fetch(url)).code, 0);
    assertDelivered({ bytes: await readFile(sandbox.path('large')) }, large);
    assert.equal((await sandbox.run(['cache', 'verify'])).code, 0);
  });

  for (const ending of ['stopped', 'killed']) {
    it(`starts and serves what it has with not a byte free, after it was ${ending}`, async () => {
      await sandbox.run(['cache', 'pin', '--all']);
      await (ending === 'killed' ? sandbox.killDaemon() : sandbox.run(['daemon', 'stop']));
      await fill();

      const result = await fetch(origin.url('/small'), '-o', '-');
      assert.equal(result.code, 0, result.stderr);
      assertDelivered(result, small);
      assert.equal((await sandbox.run(['cache', 'purge', '--all'])).code, 0);
    });
  }

  it('passes a proxy client through when it is full', async () => {
    await sandbox.run(['daemon', 'stop']);
    await sandbox.run(['daemon', 'start', '--listen', '127.0.0.1:0']);
    const until = gate();
    const url = origin.serve('/large', large, (_, count) =>
      count === 1 ? { stall: { after: 4 * MiB, until } } : {},
    );
    const curl = async (target: string) =>
      sandbox.shell(`curl -qsSf -x http://${(await sandbox.daemon())!.proxy} ${target}`);
    const midway = curl(url);
    while ((await sandbox.run(['lookup', url, '--json'])).json.heldBytes < 4 * MiB);
    await fill();
    until.open();

    assertDelivered(await midway, large);
    const other = seededBytes(9 * MiB, 'other');
    assertDelivered(await curl(origin.serve('/other', other)), other);
  });
});
