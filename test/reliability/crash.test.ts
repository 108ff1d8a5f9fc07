import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { exchange, readJson } from '../../src/client/transport.js';
import type { LookupResult } from '../../src/protocol/lookup.js';
import { assertDelivered } from '../support/assertions.js';
import type { SeenRequest } from '../support/mirror.js';
import { MiB, sha256 } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { ask, Workload } from './workload.js';

const ROUNDS = Number(process.env.SEMEL_TEST_RUNS ?? 3);
const SEED = Number(process.env.SEMEL_TEST_SEED ?? 1);

describe('a daemon that is killed at random moments', () => {
  const sandbox = useSandbox();

  async function startDaemon() {
    const { code, stderr } = await sandbox().run(['daemon', 'start', '--listen', '127.0.0.1:0']);
    assert.equal(code, 0, stderr);
    return (await sandbox().daemon())!;
  }

  it('has delivered only right bytes, keeps a clean store and loses nothing that was finished', async function () {
    this.timeout(ROUNDS * 30_000);
    const workload = await Workload.start(SEED, 3 * MiB);
    const count = { finished: 0, cut: 0 };
    let daemon = await startDaemon();

    for (let round = 0; round < ROUNDS; round++) {
      const files = [0, 1, 2, 3, 4, 'a.zip'].map((n) => workload.publish(`/${n}`, round));
      const zip = files[5];
      const claims = [{ algorithm: 'sha-256', hex: sha256(zip.content), author: 'user' }];
      const upgrade = () => ask(daemon, '/v1/fetch', { url: zip.url, claims, deliver: 'file' });
      const upgraded = upgrade();
      const clients = files.map(async () => {
        for (let use = 0; use < 100; use++) {
          if (!(await workload.useAtRandom(daemon, files[workload.random(files.length)])))
            return void count.cut++;
          count.finished++;
        }
      });
      await Promise.all([
        ...clients,
        sleep(workload.random(1200)).then(() => process.kill(daemon.pid, 'SIGKILL')),
      ]);

      const cut = await upgraded;
      if (cut.complete) assertDelivered(cut, zip.content);
      daemon = await startDaemon();
      assertDelivered(await upgrade(), zip.content);
      const { code, json } = await sandbox().run(['cache', 'verify', '--json']);
      assert.deepEqual([code, json.damaged], [0, []]);
      for (const hex of workload.finished) {
        const found = await readJson<LookupResult>(
          exchange(daemon.socket, '/v1/lookup', { digest: { algorithm: 'sha-256', hex } }),
        );
        assert.ok(found.cached, `round ${round} lost ${hex}`);
      }
      for (const { url, content } of files)
        assertDelivered(await ask(daemon, '/v1/fetch', { url, deliver: 'file' }), content);
    }
    assert.ok(count.finished > 0 && count.cut > 0);
    const isOfDelta = ({ path, headers }: SeenRequest) =>
      path === '/a.zip' && headers.range === 'bytes=0-32767';
    assert.ok(workload.servers[0].requests.some(isOfDelta), 'no download tried to reuse parts');
    this.test!.title += ` (${ROUNDS} kills; ${count.finished} requests finished, ${count.cut} cut off)`;
  });
});
