import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { MiB } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';

/** Stores a blob, and verifies it while no file can be opened. It runs in a process of its own. */
const SCRIPT = `
  import { closeSync, openSync } from 'node:fs';
  import { Store } from '${new URL('../../../src/daemon/store/store.ts', import.meta.url).href}';

  const [cacheDir, size, thread] = process.argv.slice(1);
  const settings = () => ({ maxSize: Infinity, minFree: 0, inactive: Infinity, volumes: [] });
  const store = new Store({ cacheDir, settings, now: Date.now, warn: console.error });
  const { blob } = await store.add([Buffer.alloc(Number(size), 1)], { private: false });
  if (thread === 'running') await blob.hash(['sha-256']);
  blob.release();

  const taken = [];
  try {
    for (;;) taken.push(openSync('/dev/null', 'r'));
  } catch {}
  const code = await store.blobs.lease(blob.sha256, true).then(() => 'none', ({ code }) => code);
  for (const descriptor of taken) closeSync(descriptor);

  const isLeased = store.leases.has(blob.sha256);
  const isHeld = (await store.blobs.lease(blob.sha256, true)) !== undefined;
  console.log(JSON.stringify({ code, isLeased, isHeld }));
  store.close();
`;

describe('a store that has run out of file descriptors', () => {
  const cases = [
    ['a small blob', 1000, ''],
    ['a blob that is hashed in place', MiB / 2, ''],
    ['a blob that is hashed on the thread', 2 * MiB, 'running'],
    ['a blob for which the hashing thread cannot start', 2 * MiB, ''],
  ] as const;
  for (const [what, size, thread] of cases) {
    it(`reports that, and neither drops nor keeps a lease on ${what}`, async () => {
      const node = [process.execPath, '--import=tsx', '--input-type=module', '-e', SCRIPT];
      const { stdout } = await promisify(execFile)('sh', [
        ...['-c', 'ulimit -n 256 && exec "$@"', 'sh'],
        ...[...node, await tempDir(), String(size), thread],
      ]);
      assert.deepEqual(JSON.parse(stdout), { code: 'disk', isLeased: false, isHeld: true });
    });
  }
});
