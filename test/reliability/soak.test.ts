import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { assertAtMost } from '../support/assertions.js';
import { KiB, MiB } from '../support/bytes.js';
import { until } from '../support/cli.js';
import { storedFiles } from '../support/disk.js';
import { startProxy } from '../support/proxy.js';
import { Workload } from './workload.js';

const ROUNDS = Number(process.env.SEMEL_TEST_RUNS ?? 5);
const CLIENTS = 4;
const USES_PER_ROUND = 8;

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

describe('a daemon under steady traffic @long', () => {
  it('grows in neither memory, descriptors nor files', async function () {
    this.timeout(ROUNDS * 20_000);
    const { daemon } = await startProxy('[cache]\nmax_size = "8m"');
    const workload = await Workload.start(1);
    const target = { socket: daemon.control.socket, proxy: daemon.services.proxyAddress };
    let version = 0;

    async function runRound() {
      const files = [0, 1, 2].map((n) => workload.publish(`/${n}`, version++));
      const client = async () => {
        for (let use = 0; use < USES_PER_ROUND; use++)
          assert.ok(await workload.useAtRandom(target, files[workload.random(files.length)]));
      };
      await Promise.all(Array.from({ length: CLIENTS }, client));
    }

    async function runAndMeasure() {
      // In a function of its own, so that no file of the last round is still in scope.
      for (let round = 0; round < ROUNDS; round++) await runRound();
      // Neither idle connections nor the test's own records are the daemon's growth.
      for (const server of workload.servers) {
        await server.stop();
        await server.listen();
        server.requests.length = 0;
        for (const name of ['/0', '/1', '/2']) server.handle(name, () => undefined);
      }
      workload.finished.clear();
      daemon.log.length = 0;
      await until(async () => {
        const unpacked = (await storedFiles(daemon.cacheDir)).filter((path) => !/packs/.test(path));
        const listed = (await daemon.list()).files.filter(
          ({ size, sha256 }) =>
            !sha256 || size! > 64 * KiB || unpacked.some((path) => path.endsWith(sha256.slice(2))),
        );
        return unpacked.length === listed.length;
      });
      await daemon.control.call('/v1/cache/purge', { targets: [], all: true });
      assert.deepEqual(await storedFiles(daemon.cacheDir), []);
      for (let pass = 0; pass < 3; pass++)
        await new Promise((resolve) => setImmediate(resolve, collectGarbage()));
      const { heapUsed, arrayBuffers } = process.memoryUsage();
      return { memory: heapUsed + arrayBuffers, descriptors: readdirSync('/dev/fd').length };
    }

    const warm = await runAndMeasure();
    const later = await runAndMeasure();
    assertAtMost(later.memory - warm.memory, 4 * MiB);
    assertAtMost(later.descriptors - warm.descriptors, 2);
    const grown = `${((later.memory - warm.memory) / MiB).toFixed(2)} MiB and ${later.descriptors - warm.descriptors} descriptors`;
    this.test!.title += ` (${grown} over ${ROUNDS * CLIENTS * USES_PER_ROUND} requests)`;
  });
});
