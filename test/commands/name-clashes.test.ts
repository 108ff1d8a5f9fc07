import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { KiB, seededBytes } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { startMirror } from '../support/mirror.js';
import { aptTree, IN_RELEASE } from '../support/repository.js';
import { startUpstream } from '../support/tree.js';

const preload = fileURLToPath(new URL('../support/folding-disk.cjs', import.meta.url));
const env = { NODE_OPTIONS: `--require "${preload}"` };
const [one, other] = [seededBytes(KiB, 1), seededBytes(KiB, 2)];

describe('names that differ only in case or normalisation', () => {
  const sandbox = useSandbox({ hostsDaemon: true });
  const namesIn = (directory: string): string[] => readdirSync(sandbox().path(directory));
  beforeEach(() => mkdir(sandbox().path('folding')));

  it('do not overwrite each other in a fetch', async () => {
    const origin = await startMirror();
    const urls = ['/A.bin', '/a.bin', '/caf%C3%A9.bin', '/cafe%CC%81.bin'].map((path) =>
      origin.serve(path, seededBytes(KiB, path)),
    );
    const { code, stderr } = await sandbox().run(['fetch', ...urls, '-d', 'folding'], { env });
    assert.notEqual(code, 0);
    assert.equal(stderr.match(/this disk does not tell from/g)?.length, 2, stderr);
    assert.equal(namesIn('folding').length, 2);
  });

  it('stop a mirror before it writes a package', async () => {
    const upstream = await startUpstream(aptTree({ 'pool/Tool.deb': one, 'pool/tool.deb': other }));
    const args = ['mirror', upstream.root + IN_RELEASE, 'folding', '--force'];
    const { code, stderr } = await sandbox().run(args, { env });
    assert.notEqual(code, 0);
    assert.match(stderr, /does not tell "pool\/tool.deb" from "pool\/Tool.deb"/);
    assert.deepEqual(namesIn('folding'), ['.semel']);
  });

  it('are kept apart on a disk that can', async function () {
    if (process.platform === 'darwin') this.skip();
    const upstream = await startUpstream(aptTree({ 'pool/Tool.deb': one, 'pool/tool.deb': other }));
    await sandbox().run(['mirror', upstream.root + IN_RELEASE, 'tree']);
    const urls = ['Tool', 'tool'].map((name) => `${upstream.root}pool/${name}.deb`);
    await sandbox().run(['fetch', ...urls, '-d', 'out']);
    for (const directory of ['tree/pool', 'out'])
      assert.deepEqual(namesIn(directory).sort(), ['Tool.deb', 'tool.deb']);
  });
});
