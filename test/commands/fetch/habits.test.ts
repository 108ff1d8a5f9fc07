import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { chmod, mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { PACKAGE_ROOT } from '../../../src/protocol/build.js';
import { gzipSync } from 'node:zlib';
import type { FileResult } from '../../../src/protocol/fetch.js';
import { sha256 } from '../../support/bytes.js';
import { BIN, useSandbox } from '../../support/cli.js';
import { startMirror, type Mirror } from '../../support/mirror.js';

describe('semel fetch, in everyday use', () => {
  const sandbox = useSandbox();
  let site: Mirror;
  beforeEach(async () => {
    site = await startMirror();
  });
  const serve = (path: string, text: string, headers = {}) =>
    site.serve(path, Buffer.from(text), { headers });
  const read = (name: string) => readFile(sandbox().path(name), 'utf8');

  it('verifies each file by its name in a checksum list', async () => {
    const listed = { 'x64/a': 'right', 'arm/a': 'other', b: 'bytes', c: 'named' };
    const lines = Object.entries(listed).map(
      ([name, text]) => `${sha256(Buffer.from(text))}  ${name}\n`,
    );
    const sums = site.serve('/SUMS', gzipSync(lines.join('')), {
      headers: { 'content-encoding': 'gzip' },
    });
    const urls = [
      serve('/x64/a', 'right'),
      serve('/arm/b', 'wrong'),
      serve('/get', 'named', { 'content-disposition': 'attachment; filename=c' }),
      serve('/unlisted', 'right'),
    ];
    const { json } = await sandbox().run(['fetch', ...urls, '--sums', sums, '--json']);
    assert.deepEqual(
      json.files.map(({ verified, error }: FileResult) => error?.code ?? verified),
      [true, 'digest-mismatch', true, 'no-match'],
    );
    assert.deepEqual(await readdir(sandbox().workDir), ['a', 'c']);
  });

  it("says that a sum of 128 digits which does not match may be b2sum's", async () => {
    const url = serve('/f', 'bytes');
    await writeFile(sandbox().path('f'), 'bytes');
    await writeFile(sandbox().path('B2'), `${hash('blake2b512', 'bytes')}  f\n`);
    await writeFile(sandbox().path('SHA'), `${hash('sha256', 'other')}  f\n`);
    for (const command of [
      ['fetch', url, '--sums'],
      ['digest', '--check'],
    ]) {
      assert.match((await sandbox().run([...command, 'B2'])).stderr, /hint: .*BLAKE2/);
      assert.match((await sandbox().run([...command, 'SHA'])).stderr, /hint: (?!.*BLAKE2)/);
    }
  });

  it("takes a line of sha256sum's as --checksum, and sends a whole list to --sums", async () => {
    const url = serve('/f', 'bytes');
    const withChecksum = (text: string) => sandbox().run(['fetch', url, '--checksum', text]);
    assert.equal((await withChecksum(`${sha256(Buffer.from('other'))}  f`)).code, 4);
    assert.equal((await withChecksum(`${sha256(Buffer.from('bytes'))} *f\n`)).code, 0);
    assert.match((await withChecksum(`${url}.sha256`)).stderr, /--sums/);
  });

  it('says so when there is nobody to ask for a password', async () => {
    const { code, stderr } = await sandbox().run(['fetch', serve('/f', 'bytes'), '-u', 'me']);
    assert.match(stderr, /no terminal to ask for a password/);
    assert.equal(code, 0);
  });

  it('lets a URL that names no file replace only its own earlier answer', async () => {
    await sandbox().run(['fetch', `${serve('/download', 'first')}?id=1`]);
    const { code } = await sandbox().run(['fetch', `${serve('/download', 'second')}?id=2`]);
    assert.deepEqual([code, await read('download')], [5, 'first']);
    await sandbox().run(['fetch', `${serve('/download', 'newer')}?id=1`]);
    assert.equal(await read('download'), 'newer');
  });

  it("names a file after the last redirect's URL only when told to, and never hides it", async () => {
    const url = site.redirect('/button', serve('/files/.a%20b', 'bytes'));
    await sandbox().run(['fetch', url]);
    await sandbox().run(['fetch', url, '--trust-server-names']);
    assert.deepEqual(await readdir(sandbox().workDir), ['a b', 'button']);
  });

  it("gives a file the server's date with -R, also from the cache, and takes curl's flags", async () => {
    const date = new Date('2020-01-01T00:00:00Z');
    const url = serve('/dated.bin', 'bytes', { 'last-modified': date.toUTCString() });
    const dateAfter = async (...flags: string[]) => {
      assert.equal((await sandbox().run(['fetch', ...flags, url])).stderr, '');
      return (await stat(sandbox().path('dated.bin'))).mtime;
    };
    assert.ok((await dateAfter('-fsSLO')) > date);
    assert.deepEqual(await dateAfter('-sORJ'), date);
  });

  it('downloads without the cache when told to, or when it cannot be used', async () => {
    const url = serve('/f.zip', 'bytes');
    await mkdir(sandbox().path('tmp'));
    await writeFile(sandbox().path('file'), '');
    const env = { TMPDIR: sandbox().path('tmp') };
    const told = await sandbox().run(['fetch', url, '--no-cache', '-L', '-P', 'a'], { env });
    const unusable = await sandbox().run(['fetch', url, '-d', 'b'], {
      env: { ...env, SEMEL_CACHE_DIR: sandbox().path('file/cache') },
    });
    assert.equal(told.stderr, '');
    assert.match(unusable.stderr, /^warning: cannot create the cache directory.*without the cache/);
    assert.deepEqual([await read('a/f.zip'), await read('b/f.zip')], ['bytes', 'bytes']);
    assert.deepEqual(
      [await readdir(env.TMPDIR), await readdir(sandbox().root)],
      [[], ['config', 'work']],
    );
  });

  it('downloads when the cache is on a file system that takes no directories', async () => {
    const env = { TMPDIR: sandbox().workDir, SEMEL_CACHE_DIR: '/proc/none/cache' };
    const { stderr } = await sandbox().run(['fetch', serve('/f', 'bytes')], { env });
    assert.match(stderr, /without the cache/);
    assert.equal(await read('f'), 'bytes');
  });

  it('downloads when a volume is on a file system that takes no directories', async () => {
    const config = '[cache]\nvolumes = ["/proc/none/volume"]';
    await writeFile(`${sandbox().root}/config/config.toml`, config);
    await sandbox().run(['fetch', serve('/f', 'bytes')]);
    assert.equal(await read('f'), 'bytes');
  });

  it('suggests -o for a file name after the URL, and fetches the URL', async () => {
    await writeFile(sandbox().path('old.iso'), 'an older version');
    for (const name of ['new.iso', 'old.iso']) {
      const { code, stderr } = await sandbox().run(['fetch', serve('/f', name), name]);
      assert.equal(code, 2);
      assert.match(stderr, /hint: To name the download, write -o FILE\./);
      assert.equal(await read('f'), name);
    }
  });

  it('works for a user id without a passwd entry or a home', async function () {
    if (process.getuid?.() !== 0) this.skip();
    await Promise.all([sandbox().root, sandbox().workDir].map((path) => chmod(path, 0o777)));
    const { code, stderr } = await sandbox().shell(
      `env -i TMPDIR="$PWD" setpriv --reuid 54321 --regid 54321 --clear-groups \
        "${process.execPath}" "${BIN}" fetch ${serve('/f', 'bytes')}`,
    );
    assert.equal(code, 0, stderr);
    assert.equal(await read('f'), 'bytes');
  });

  it('works for such a user through the library too', async function () {
    if (process.getuid?.() !== 0) this.skip();
    await Promise.all([sandbox().root, sandbox().workDir].map((path) => chmod(path, 0o777)));
    const program = `import { connect } from '${PACKAGE_ROOT}dist/library/index.js';
      await (await connect({ cacheDir: 'cache' })).fetch('${serve('/f', 'bytes')}');`;
    await writeFile(sandbox().path('program.mjs'), program);
    const { code, stderr } = await sandbox().shell(
      `env -i SEMEL_IDLE_EXIT=1s setpriv --reuid 54321 --regid 54321 --clear-groups \
        "${process.execPath}" program.mjs`,
    );
    assert.equal(code, 0, stderr);
    assert.equal(await read('f'), 'bytes');
  });
});
