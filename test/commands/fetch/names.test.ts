import assert from 'node:assert/strict';
import { chmod, lstat, mkdir, readdir, readFile, stat, symlink, writeFile } from 'node:fs/promises';
import { sha256 } from '../../support/bytes.js';
import { useSandbox } from '../../support/cli.js';
import { startMirror, type Mirror } from '../../support/mirror.js';

describe('where semel fetch writes', () => {
  const sandbox = useSandbox({ hostsDaemon: true });
  let site: Mirror;
  beforeEach(async () => {
    site = await startMirror();
  });
  const fetch = (...args: string[]) => sandbox().run(['fetch', ...args, '--json']);
  const read = (name: string) => readFile(sandbox().path(name), 'utf8');

  function serve(path: string, text: string, disposition?: string): string {
    const headers = disposition ? { 'content-disposition': `attachment; ${disposition}` } : {};
    return site.serve(path, Buffer.from(text), { headers });
  }

  /** Each file's content is its own name. */
  function metalink(...names: string[]): string {
    const files = names.map((name, index) => {
      const url = serve(`/payload/${index}`, name);
      return `<file name="${name}"><hash type="sha-256">${sha256(Buffer.from(name))}</hash><url>${url}</url></file>`;
    });
    return `<metalink xmlns="urn:ietf:params:xml:ns:metalink">${files.join('')}</metalink>`;
  }

  it("keeps a server's choice of name inside the directory, however it is spelled", async () => {
    const dispositions = [
      'filename="../up"',
      'filename=semi.txt;',
      `filename=${'n'.repeat(300)}.iso`,
    ];
    const urls = dispositions.map((disposition, index) => serve(`/${index}`, 'x', disposition));
    assert.equal((await fetch(...urls, `${serve('/a%20b%2F..%2Fc', 'x')}?q`, '-d', 'new')).code, 0);
    assert.deepEqual(await readdir(sandbox().workDir), ['new']);
    assert.deepEqual(await readdir(sandbox().path('new')), [
      'c',
      `${'n'.repeat(251)}.iso`,
      'semi.txt',
      'up',
    ]);
  });

  it("replaces a name that the user typed, but a server's choice only with --force", async () => {
    await writeFile(sandbox().path('f'), 'mine');
    const url = serve('/download', 'ours', 'filename=f');
    const { code, json } = await fetch(url);
    assert.deepEqual([code, json.files[0].error.code, await read('f')], [5, 'file-exists', 'mine']);
    await fetch(url, '--force');
    assert.deepEqual([await read('f'), (await fetch(url)).code], ['ours', 0]);
    await fetch(serve('/f', 'typed'));
    assert.equal(await read('f'), 'typed');
  });

  it('does not let two files of one batch take one name', async () => {
    const { code, json } = await fetch(serve('/a/f', 'first'), serve('/b/f', 'second'), '-j', '1');
    assert.deepEqual(
      [code, json.files[1].error.code, await read('f')],
      [5, 'file-exists', 'first'],
    );
  });

  it('writes the files of a Metalink, on disk or at a URL, with their directories', async () => {
    const document = metalink('a', 'sub/b');
    await writeFile(sandbox().path('set.meta4'), document);
    const headers = { 'content-type': 'application/metalink4+xml' };
    await fetch('set.meta4', '-d', 'local');
    await fetch(site.serve('/set.meta4', Buffer.from(document), { headers }), '-d', 'remote');
    const contents = await Promise.all(
      ['local/a', 'local/sub/b', 'remote/a', 'remote/sub/b'].map(read),
    );
    assert.deepEqual(contents, ['a', 'sub/b', 'a', 'sub/b']);
  });

  it("lets no server's Metalink create a hidden file or directory", async () => {
    const headers = { 'content-type': 'application/metalink4+xml' };
    const served = (path: string, ...names: string[]) =>
      site.serve(path, Buffer.from(metalink(...names)), { headers });
    await fetch(served('/one', '.profile'), '--force');
    await fetch(served('/two', '.ssh/keys', 'a/..b/.c'));
    const created = await readdir(sandbox().workDir, { recursive: true });
    assert.deepEqual(created.sort(), ['a', 'a/b', 'a/b/c', 'profile', 'ssh', 'ssh/keys']);
  });

  it('keeps the mode of a file that it replaces, but for setuid', async () => {
    await writeFile(sandbox().path('f'), 'old');
    await chmod(sandbox().path('f'), 0o4750);
    await fetch(serve('/f', 'new'));
    const { mode } = await stat(sandbox().path('f'));
    assert.deepEqual([mode & 0o7777, await read('f')], [0o750, 'new']);
  });

  it('applies -o and --checksum to the payload, not to its Metalink', async () => {
    const headers = { 'content-type': 'application/metalink4+xml' };
    const url = site.serve('/f.deb', Buffer.from(metalink('f.deb')), { headers });
    await fetch(url, '-o', 'out', '--checksum', sha256(Buffer.from('f.deb')));
    assert.equal(await read('out'), 'f.deb');
  });

  it("refuses a Metalink's way out of the directory before any transfer", async () => {
    await mkdir(sandbox().path('target'));
    await symlink('..', sandbox().path('target/link'));
    for (const [name, code] of [
      ['../x', 2],
      ['n'.repeat(300), 2],
      ['link/x', 5],
    ] as const) {
      await writeFile(sandbox().path('set.meta4'), metalink(name));
      assert.equal((await fetch('set.meta4', '-d', 'target', '--force')).code, code);
    }
    assert.deepEqual(
      [await readdir(sandbox().workDir), site.requests.length],
      [['set.meta4', 'target'], 0],
    );
  });

  it('plans a local Metalink with neither network nor daemon', async () => {
    sandbox().hostsDaemon = false;
    await writeFile(sandbox().path('set.meta4'), metalink('a'));
    const [{ status, sha256: digest, sources }] = (await fetch('set.meta4', '--dry-run')).json
      .files;
    assert.deepEqual(
      [status, digest, sources],
      ['planned', sha256(Buffer.from('a')), [{ url: site.url('/payload/0'), bytes: 0 }]],
    );
    assert.deepEqual([await sandbox().daemon(), site.requests.length], [undefined, 0]);
  });

  it('reads a Metalink from standard input, and points to -i if that has a list', async () => {
    await sandbox().run(['fetch', '-'], { input: metalink('a') });
    assert.deepEqual(await readdir(sandbox().workDir), ['a']);
    const { code, stderr } = await sandbox().run(['fetch', '-'], { input: site.url('/f') });
    assert.equal(code, 2);
    assert.match(stderr, /standard input is not a usable Metalink.*\n hint: .* -i/);
  });

  it("calls a Metalink's file by its name when it goes to standard output", async () => {
    const { stdout, stderr } = await sandbox().run(['fetch', '-', '-o', '-'], {
      input: metalink('a'),
    });
    assert.equal(stdout, 'a');
    assert.match(stderr, /^✔ a {2}downloaded/);
  });

  it('writes nothing in a dry run, even if the cache has the file', async () => {
    const url = serve('/f', 'held');
    await fetch(url, '-o', '/dev/null');
    const { stdout } = await sandbox().run(['fetch', url, '--dry-run', '-d', 'new']);
    assert.match(stdout, /new\/f .* the cache/);
    assert.deepEqual(await readdir(sandbox().workDir), []);
  });

  it('says in a dry run that the directory cannot be made', async () => {
    await writeFile(sandbox().path('file'), '');
    for (const directory of ['file/new', '/proc/new']) {
      const { code, json } = await fetch(serve('/f', 'a'), '--dry-run', '-d', directory);
      assert.deepEqual([code, json.files[0].error?.code], [5, 'disk'], directory);
    }
  });

  it('writes into a named pipe instead of replacing it', async () => {
    const { stdout } = await sandbox().shell(
      `mkfifo pipe; cat pipe & semel fetch ${serve('/f', 'piped')} -qo pipe; wait`,
    );
    assert.equal(stdout, 'piped');
    assert.ok((await lstat(sandbox().path('pipe'))).isFIFO());
  });

  it("gives each file its caller's umask, and no link to the store", async () => {
    sandbox().hostsDaemon = false;
    const url = serve('/f', 'original');
    await sandbox().shell(`
      mkdir gone; (cd gone; umask 077; semel fetch ${url} -o ../a | cat); rmdir gone
      echo edited > a; umask 022; semel fetch ${url} -o b`);
    const modes = await Promise.all(
      ['a', 'b'].map(async (name) => (await stat(sandbox().path(name))).mode & 0o777),
    );
    assert.deepEqual([modes, await read('b'), site.bytesSent], [[0o600, 0o644], 'original', 8]);
  });
});
