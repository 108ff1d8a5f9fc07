import assert from 'node:assert/strict';
import { readdir, stat } from 'node:fs/promises';
import { readLog } from '../../../src/cli/daemon-log.js';
import { openLog } from '../../../src/daemon/lifecycle/log.js';
import { useSandbox } from '../../support/cli.js';

describe("the daemon's log", () => {
  const sandbox = useSandbox();

  it('stays within its size and keeps the newest lines', async () => {
    const log = openLog(sandbox().workDir, { echo: false });
    for (let line = 1; line <= 2000; line += 1) log.info({ line }, 'x'.repeat(10_000));
    const names = await readdir(sandbox().workDir);
    const sizes = await Promise.all(
      names.map(async (name) => (await stat(sandbox().path(name))).size),
    );
    assert.ok(sizes.reduce((sum, size) => sum + size) < 8.1 * 2 ** 20);
    assert.deepEqual(
      (await readLog(sandbox().workDir, 2)).map(({ line }) => line),
      [1999, 2000],
    );
  });

  it('leaves out what an error carries beside its message', async () => {
    const err = Object.assign(new Error('refused'), { options: { password: 'secret' } });
    openLog(sandbox().workDir, { echo: false }).error({ err }, 'failed');
    const text = JSON.stringify(await readLog(sandbox().workDir, 1));
    assert.match(text, /refused/);
    assert.doesNotMatch(text, /secret/);
  });
});
