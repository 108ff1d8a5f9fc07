import assert from 'node:assert/strict';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KiB, seededBytes } from '../../support/bytes.js';
import { until, useSandbox } from '../../support/cli.js';
import { installAs } from '../../support/installation.js';
import { gate, startMirror, type Mirror } from '../../support/mirror.js';

const [first, second] = [seededBytes(20 * KiB, 1), seededBytes(30 * KiB, 2)];

describe('prefetch jobs', () => {
  const sandbox = useSandbox();
  let site: Mirror;
  let held: ReturnType<typeof gate>;
  /** One file arrives, and the job then waits for `held`. */
  let command: string[];
  beforeEach(async () => {
    site = await startMirror();
    held = gate();
    const urls = [site.serve('/first', first), site.serve('/second', second, { gate: held })];
    command = ['prefetch', ...urls, '-j', '1', '--json'];
  });

  const listed = async () => (await sandbox().run(['jobs', '--json'])).json.jobs;
  const detach = async (...more: string[]): Promise<string> => {
    const { json } = await sandbox().run([...command, '--detach', ...more]);
    await site.asked(2);
    return json.job;
  };

  for (const [how, stop] of [
    ['`daemon stop`', () => sandbox().run(['daemon', 'stop'])],
    ['kill -9', () => sandbox().killDaemon()],
  ] as const) {
    it(`carries a detached job on after ${how}, as soon as the daemon starts`, async () => {
      const job = await detach('--user', 'me:secret');
      await stop();
      await sandbox().run(['daemon', 'start']);
      await until(() => site.requestsFor('/second').length === 2);
      held.open();
      const { code, json } = await sandbox().run(['jobs', 'wait', job, '--json']);
      assert.deepEqual([code, json.files.length, json.files[1].status], [0, 2, 'downloaded']);
      assert.equal(site.bytesFor('/first'), first.length);
      assert.ok(site.requests.every(({ headers }) => headers.authorization));
    });
  }

  it('never shows credentials, and leaves none on disk when the job ends', async () => {
    const inUrl = site.url('/first').replace('//', '//me:hunter2-url@');
    const list = `${inUrl}\n header=X-Key: hunter2-list\n`;
    const args = [...command, inUrl, '-i', '-', '-H', 'X-Token: hunter2-flag', '--detach'];
    const { json } = await sandbox().run(args, { input: list });
    await site.asked(2);
    assert.doesNotMatch(JSON.stringify(await listed()), /hunter2/);
    await sandbox().run(['jobs', 'cancel', json.job]);
    const entries = await readdir(sandbox().cacheDir, { recursive: true, withFileTypes: true });
    for (const entry of entries.filter((one) => one.isFile())) {
      const bytes = await readFile(join(entry.parentPath, entry.name));
      assert.ok(!bytes.includes('hunter2'), entry.name);
    }
  });

  it('ends the wait for a cancelled job with 130, and says which files it did not reach', async () => {
    const job = await detach();
    const waiting = sandbox().run(['jobs', 'wait', job, '--json']);
    await sandbox().run(['jobs', 'cancel', job]);
    const { code, json } = await waiting;
    assert.deepEqual(
      [code, json.files[0].status, json.files[1].error.code],
      [130, 'downloaded', 'interrupted'],
    );
  });

  it('cancels an attached job on Ctrl-C', async () => {
    const { child, outcome } = sandbox().start(command);
    await site.asked(2);
    child.kill('SIGINT');
    const { code, json } = await outcome;
    assert.deepEqual([code, json.error.code], [130, 'interrupted']);
    assert.equal((await listed())[0].state, 'cancelled');
  });

  it('cancels a job on Ctrl-C while its list is still coming', async () => {
    const { child, outcome } = sandbox().start([...command, '-i', '-'], { input: null });
    await until(async () => (await listed()).length > 0);
    child.kill('SIGINT');
    const { code, json } = await outcome;
    assert.deepEqual([code, json.error.code], [130, 'interrupted']);
    assert.equal((await listed())[0].state, 'cancelled');
  });

  it('carries an attached job across a hand-over', async () => {
    const bin = await installAs('99.0.0', join(sandbox().root, 'newer'));
    const { outcome } = sandbox().start(command);
    await site.asked(2);
    await sandbox().run(['daemon', 'start'], { bin });
    await site.asked(3);
    held.open();
    const { code, json } = await outcome;
    assert.deepEqual([code, json.totals.byStatus.downloaded.files], [0, 2]);
    assert.equal(site.requestsFor('/first').length, 1);
  });

  it('reports an unreadable line at once when it detaches, and again to whoever waits', async () => {
    held.open();
    const started = await sandbox().run([...command, '-i', '-', '--detach'], { input: 'nonsense' });
    const waited = await sandbox().run(['jobs', 'wait', started.json.job]);
    for (const { code, stderr } of [started, waited]) {
      assert.equal(code, 2);
      assert.match(stderr, /line 1/);
    }
    assert.equal(site.bytesSent, first.length + second.length);
  });

  it('says so when there is no such job', async () => {
    const { code, stderr } = await sandbox().run(['jobs', 'wait', 'nope']);
    assert.equal(code, 1);
    assert.match(stderr, /there is no job "nope"/);
  });
});
