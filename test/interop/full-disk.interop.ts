import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { assertDelivered } from '../support/assertions.js';
import { MiB, seededBytes, sha256 } from '../support/bytes.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { Sandbox } from '../support/cli.js';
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
