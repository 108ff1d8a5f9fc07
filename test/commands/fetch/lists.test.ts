import assert from 'node:assert/strict';
import { mkdir, readdir, readFile, symlink } from 'node:fs/promises';
import type { FileResult } from '../../../src/protocol/fetch.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { useSandbox } from '../../support/cli.js';
import { startMirror, type Mirror } from '../../support/mirror.js';

const body = seededBytes(20 * KiB);

describe('semel fetch -i', () => {
  const sandbox = useSandbox({ hostsDaemon: true });
  const fetchList = (lines: string[], ...args: string[]) =>
    sandbox().run(['fetch', '-i', '-', ...args], { input: lines.join('\r\n') });
  let site: Mirror;
  beforeEach(async () => {
    site = await startMirror();
  });

  it("follows aria2's mirrors, out=, dir=, checksum= and header=", async () => {
    const headers = { 'Content-Disposition': 'attachment; filename=other' };
    const list = [
      `${site.serve('/bad', body, { flip: 5 })}\t${site.serve('/good', body, { headers })}`,
      '  out=iso/disk é.iso',
      '  dir=./release/',
      `  checksum=sha-256=${sha256(body)}`,
      '  header=X-Token: abc',
      site.serve('/plain', body),
    ];
    assert.equal((await fetchList(list, '-d', 'out')).code, 0);
    for (const path of ['out/release/iso/disk é.iso', 'out/plain']) {
      assert.deepEqual(await readFile(sandbox().path(path)), body);
    }
    const tokens = ['/good', '/plain'].map((path) => site.requestsFor(path)[0]?.headers['x-token']);
    assert.deepEqual(tokens, ['abc', undefined]);
  });

  it('reads a TSV without titles, and checks the digests among its columns', async () => {
    const rows = [
      `${site.serve('/good', body)}\tThe good one\t${sha256(body)}`,
      `${site.serve('/bad', body, { flip: 5 })}\tThe bad one\t${sha256(seededBytes(KiB))}`,
    ];
    const { code, stderr } = await fetchList(rows);
    assert.equal(code, 4);
    assert.match(stderr, /line 1: column 2 is ignored, here and below/);
    assert.deepEqual(await readdir(sandbox().workDir), ['good']);
  });

  it("does not let a list's name stick to the URL", async () => {
    const url = site.serve('/file', body);
    await fetchList([url, ' out=listed', ` checksum=${sha256(body)}`]);
    const { json } = await sandbox().run(['fetch', url, '--checksum', sha256(body), '--json']);
    assert.equal(json.files[0].name, 'file');
  });

  it('writes nothing outside the target directory', async () => {
    await mkdir(sandbox().path('out'));
    await symlink('..', sandbox().path('out/up'));
    const url = site.serve('/file', body);
    const options = [
      'out=../file',
      'dir=..',
      `dir=${sandbox().workDir}`,
      'dir=up',
      `dir=${sandbox().path('out/in')}`,
    ];
    const { json } = await fetchList(
      options.flatMap((option) => [url, ` ${option}`]),
      '-d',
      'out',
      '--json',
    );
    const paths = json.files.map(({ path }: FileResult) => path);
    assert.deepEqual(paths, [null, null, null, null, sandbox().path('out/in/file')]);
    assert.deepEqual(await readdir(sandbox().workDir), ['out']);
  });

  it('reports an unreadable line by its number, and fetches the rest', async () => {
    const { code, stderr } = await fetchList([
      '# files',
      '',
      'htp:/oops',
      site.serve('/file', body),
    ]);
    assert.match(stderr, /standard input, line 3: /);
    assert.deepEqual([code, await readdir(sandbox().workDir)], [2, ['file']]);
  });

  it('keeps its daemon through a long row of answers that come at once', async () => {
    sandbox().hostsDaemon = false;
    const urls = Array.from({ length: 1500 }, (_, index) => site.url(`/${index}`));
    const { code, json } = await fetchList(urls, '--offline', '--json');
    assert.deepEqual([code, json.files.length], [1, urls.length]);
  });

  it('refuses -o for a list of several files', async () => {
    const { code } = await fetchList([site.url('/a'), site.url('/b')], '-o', 'one');
    assert.deepEqual([code, site.requests], [2, []]);
  });
});
