import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { sha256 } from '../../support/bytes.js';
import { until, useSandbox } from '../../support/cli.js';
import { installAs } from '../../support/installation.js';
import { startMirror, type Mirror } from '../../support/mirror.js';

const body = randomBytes(2 ** 22);
const HALF = body.length / 2;

describe('an interrupted semel fetch', () => {
  const sandbox = useSandbox();
  let site: Mirror;
  beforeEach(async () => {
    site = await startMirror();
  });

  /** Starts a fetch, and returns once the daemon holds the first half and the origin is silent. */
  async function fetchHalf(...flags: string[]) {
    const url = site.serve('/f', body, (_, count) =>
      count === 1 ? { stall: { after: HALF } } : {},
    );
    const running = sandbox().start(['fetch', url, ...flags]);
    await until(
      async () => (await sandbox().run(['lookup', url, '--json'])).json.heldBytes === HALF,
    );
    return { url, ...running };
  }

  async function assertResumes(url: string): Promise<void> {
    assert.deepEqual(await readdir(sandbox().workDir), []);
    assert.equal((await sandbox().run(['fetch', url])).code, 0);
    assert.equal(sha256(await readFile(sandbox().path('f'))), sha256(body));
    assert.equal(site.bytesSent, body.length);
  }

  it('resumes after a kill of the daemon, losing nothing older than about a second', async () => {
    const { url, outcome } = await fetchHalf();
    await sleep(1500);
    await sandbox().killDaemon();
    const { code, stderr } = await outcome;
    assert.equal(code, 6);
    assert.match(stderr, /^error: the daemon stopped .*\n hint: .*\n$/);
    await assertResumes(url);
  });

  it('fails when the daemon is stopped, without starting it again, and resumes later', async () => {
    const { url, outcome } = await fetchHalf(site.serve('/next', body), '-j', '1');
    await sandbox().run(['daemon', 'stop']);
    assert.equal((await outcome).code, 6);
    assert.equal(await sandbox().daemon(), undefined);
    await assertResumes(url);
  });

  it('exits 130 on Ctrl-C, and resumes later', async () => {
    const { url, child, outcome } = await fetchHalf('--json');
    child.kill('SIGINT');
    const { code, json } = await outcome;
    assert.deepEqual([code, json.files[0].error.code], [130, 'interrupted']);
    await assertResumes(url);
  });

  it('carries on across a hand-over, repeating no byte on its output or on the network', async () => {
    const bin = await installAs('99.0.0', join(sandbox().root, 'newer'));
    const { outcome } = await fetchHalf('-o', '-');
    await sandbox().run(['daemon', 'start'], { bin });
    const { code, bytes } = await outcome;
    assert.deepEqual([code, sha256(bytes), site.bytesSent], [0, sha256(body), body.length]);
    assert.equal((await sandbox().daemon())?.version, '99.0.0');
  });

  it('ends quietly when the reader of its output leaves', async () => {
    const url = site.serve('/f', body);
    const { code, stderr, bytes } = await sandbox().shell(`semel fetch ${url} -o - | head -c 10`);
    assert.deepEqual([code, stderr, bytes], [0, '', body.subarray(0, 10)]);
  });
});
