import assert from 'node:assert/strict';
import type { FileResult } from '../../../src/protocol/fetch.js';
import { KiB, seededBytes } from '../../support/bytes.js';
import { useSandbox } from '../../support/cli.js';
import { startMirror } from '../../support/mirror.js';
import { mountConfig } from '../../support/proxy.js';
import {
  aptTree,
  IN_RELEASE,
  PACKAGES,
  publish,
  REPOMD,
  rpmTree,
} from '../../support/repository.js';

const [tool, manual] = [seededBytes(20 * KiB, 1), seededBytes(30 * KiB, 2)];

describe('semel prefetch --repo', () => {
  const sandbox = useSandbox({ hostsDaemon: true });

  it('warns when its patterns leave no package, and shows what they have to match', async () => {
    const root = publish(await startMirror(), '/debian/', aptTree({ 'pool/tool.deb': tool }));
    const run = (pattern: string) =>
      sandbox().run(['prefetch', '--repo', root + IN_RELEASE, '--include', pattern]);
    const { code, stderr } = await run('tool');
    assert.equal(code, 0);
    assert.match(stderr, /patterns leave none of the packages.*"pool\/tool.deb"/);
    assert.doesNotMatch((await run('tool*')).stderr, /patterns/);
  });

  it('gets the packages that its patterns choose, and the indexes whatever they say', async () => {
    const site = await startMirror();
    const root = publish(
      site,
      '/debian/',
      aptTree({ 'pool/tool.deb': tool, 'pool/doc.deb': manual }),
    );
    const args = ['prefetch', '--repo', root + IN_RELEASE, '--include', 'tool*', '--json'];
    const { code, json } = await sandbox().run(args);
    const names = json.files.map(({ name }: FileResult) => name);
    assert.deepEqual(
      [code, names, json.totals.excluded],
      [0, [IN_RELEASE, PACKAGES, 'pool/tool.deb'], 1],
    );
    await sandbox().run(args);
    assert.deepEqual(
      [site.requestsFor('/debian/pool/tool.deb').length, site.bytesFor('/debian/pool/doc.deb')],
      [1, 0],
    );
  });

  it("turns to the other mirrors of a mount, and takes the mount's own URL too", async () => {
    const [first, second] = [await startMirror(), await startMirror()];
    const tree = aptTree({ 'pool/tool.deb': tool });
    const damaged = publish(first, '/', { ...tree, 'pool/tool.deb': manual });
    await sandbox().configure(mountConfig('/debian/', [damaged, publish(second, '/pub/', tree)]));
    const started = await sandbox().run(['daemon', 'start', '--listen', '127.0.0.1:0', '--json']);
    const mounted = `http://${started.json.proxy}/debian/`;
    const { code, json } = await sandbox().run([
      'prefetch',
      '--repo',
      mounted + IN_RELEASE,
      '--json',
    ]);
    assert.deepEqual([code, json.files.at(-1).url], [0, `${damaged}pool/tool.deb`]);
    assert.equal(second.bytesSent, tool.length);
    await first.stop();
    assert.equal((await sandbox().run(['prefetch', '--repo', damaged + IN_RELEASE])).code, 0);
  });

  it('counts the indexes that it has read as downloaded, and saves nothing on a first run', async () => {
    const site = await startMirror();
    const root = publish(site, '/', aptTree({ 'pool/tool.deb': tool }));
    const { json } = await sandbox().run(['prefetch', '--repo', root + IN_RELEASE, '--json']);
    assert.equal(json.totals.networkBytes, site.bytesSent);
    assert.equal(json.totals.byStatus.downloaded.files, json.files.length);
    assert.equal((await sandbox().run(['cache', 'stats', '--json'])).json.savedBytes, 0);
  });

  it('says what to give when it is given a directory', async () => {
    const site = await startMirror();
    const { code, stderr } = await sandbox().run(['prefetch', '--repo', site.url('/debian')]);
    assert.equal(code, 2);
    assert.match(stderr, /^error: http\S+ is not a root index.*\n.*InRelease/);
  });

  it('plans without downloading a package, and carries on past a repository that is missing', async () => {
    const site = await startMirror();
    const root = publish(site, '/el/', rpmTree({ 'tool.rpm': tool }));
    const repositories = ['--repo', site.url(`/gone/${REPOMD}`), '--repo', root + REPOMD];
    const { code, stdout } = await sandbox().run(['prefetch', ...repositories, '--dry-run']);
    assert.match(stdout, /20.0 KiB would be downloaded/);
    assert.deepEqual([code, site.bytesFor('/el/tool.rpm')], [3, 0]);
  });
});
