import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmod, readdir, readFile, utimes, writeFile } from 'node:fs/promises';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import type { FileResult } from '../../../src/protocol/fetch.js';
import { KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { useSandbox } from '../../support/cli.js';
import { damage } from '../../support/disk.js';
import { startMirror, type Mirror } from '../../support/mirror.js';

const PAGE = Buffer.from('<!doctype html><title>Sign in</title>');
const FRESH = { 'Cache-Control': 'max-age=600' };
const HTML = { headers: { ...FRESH, 'Content-Type': 'text/html' } };
const table = Buffer.from('a,b\n1,2\n'.repeat(20_000));

describe('semel fetch gives the right file or none', () => {
  const sandbox = useSandbox();
  let site: Mirror;
  beforeEach(async () => {
    site = await startMirror();
  });
  const read = (name: string) => readFile(sandbox().path(name));
  const names = async () => (await readdir(sandbox().workDir, { recursive: true })).sort();
  const coded = (path: string, bytes: Buffer, coding: string) =>
    site.serve(path, bytes, { headers: { ...FRESH, 'Content-Encoding': coding } });
  async function fetch(...args: string[]): Promise<FileResult[]> {
    return (await sandbox().run(['fetch', ...args, '--json'])).json.files;
  }
  const codes = (files: FileResult[]) => files.map(({ error }) => error?.code);

  describe('when a web page comes', () => {
    it('in place of a file, it fails, keeps the good copy and asks again next time', async () => {
      await writeFile(sandbox().path('old.zip'), 'good');
      await writeFile(sandbox().path('tool'), 'good');
      const login = site.serve('/login', PAGE, HTML);
      const cached = { status: 301, headers: { ...FRESH, Location: login } };
      const paths = ['/old.zip', '/tool', '/a.csv', '/big.pdf', '/packed.json', '/hop'];
      site.redirect('/old.zip', login);
      site.serve('/tool', PAGE, HTML);
      site.serve('/a.csv', PAGE, HTML);
      site.serve('/big.pdf', Buffer.concat([PAGE, table]), HTML);
      coded('/packed.json', gzipSync(PAGE), 'gzip');
      site.serve('/hop', Buffer.alloc(0), cached);
      const urls = [...paths.slice(0, -1).map((path) => site.url(path))];
      urls.push(site.redirect('/b.bin', site.url('/hop')));

      const refused = await fetch(...urls);
      assert.deepEqual(codes(refused), Array(6).fill('bad-response'));
      assert.match(refused[0]?.reason ?? '', /a web page in place of old\.zip/);
      assert.deepEqual(await names(), ['old.zip', 'tool']);
      assert.equal(`${await read('old.zip')} ${await read('tool')}`, 'good good');

      for (const path of paths) site.serve(path, table);
      const mended = await fetch(...urls);
      assert.deepEqual(
        mended.map((file) => file.sha256),
        Array(6).fill(sha256(table)),
      );
    });

    it('in place of a file, it is neither printed nor prefetched, but can be forced', async () => {
      const url = site.serve('/a.csv', PAGE, HTML);
      const piped = await sandbox().run(['fetch', url, '-o', '-']);
      assert.deepEqual([piped.code, piped.stdout], [3, '']);
      assert.equal((await sandbox().run(['prefetch', url])).code, 3);
      await fetch(url, '--force');
      assert.deepEqual(await read('a.csv'), PAGE);

      site.serve('/a.csv', table);
      await fetch(url);
      assert.deepEqual(await read('a.csv'), table);
    });

    it('as a page, it is saved', async () => {
      const urls = ['/', '/a.html', '/about', '/v1.2'].map((path) => site.serve(path, PAGE, HTML));
      urls.push(site.redirect('/docs', site.serve('/docs/', PAGE, HTML)));
      await fetch(...urls);
      await fetch(site.serve('/wiki/Node.js', PAGE, HTML), '-o', 'node.html');
      assert.deepEqual(await names(), [
        'a.html',
        'about',
        'docs',
        'index.html',
        'node.html',
        'v1.2',
      ]);
    });
  });

  it('lets a list write a dot file only with --force', async () => {
    const [dot, plain] = [site.serve('/.profile', table), site.serve('/keys', table)];
    const list = `${dot}\n${plain}\n out=.bashrc\n${plain}\n dir=.ssh\n${plain}\n`;
    await writeFile(sandbox().path('list'), list);
    const refused = await fetch('-i', 'list', '-d', '.home');
    assert.deepEqual(codes(refused), [...Array(3).fill('file-exists'), undefined]);
    assert.deepEqual(await names(), ['.home', '.home/keys', 'list']);
    const forced = await fetch('-i', 'list', '-d', '.home', '--force');
    assert.deepEqual(codes([...forced, ...(await fetch(dot))]), Array(5).fill(undefined));
  });

  describe('when a body is compressed unasked', () => {
    const packed = gzipSync(table);

    it('it is decoded, unless its name says that the packed form is the file', async () => {
      const cases: [string, string, Buffer, Buffer][] = [
        ['gzip.csv', 'gzip', packed, table],
        ['deflate.csv', 'deflate', deflateSync(table), table],
        ['raw.csv', 'deflate', deflateRawSync(table), table],
        ['both.csv', 'x-gzip, br', brotliCompressSync(packed), table],
        ['charset.csv', 'UTF-8', table, table],
        ['other.tar.xz', 'gzip', packed, table],
        ['labelled.tar.gz', 'gzip', packed, packed],
        ['twice.tar.gz', 'gzip', gzipSync(packed), packed],
        ['brotli.tgz', 'br', brotliCompressSync(packed), packed],
      ];
      const urls = cases.map(([name, coding, sent]) => coded(`/${name}`, sent, coding));
      for (const status of ['downloaded', 'hit']) {
        const files = await fetch(...urls);
        for (const [index, [name, , , file]] of cases.entries()) {
          const told = [files[index]?.status, files[index]?.size, files[index]?.sha256];
          assert.deepEqual(told, [status, file.length, sha256(file)], name);
          assert.ok(file.equals(await read(name)), name);
        }
      }
    });

    it('a pipe and `digest` get it decoded, and a checksum may choose the packed form', async () => {
      const url = coded('/a.csv', packed, 'gzip');
      assert.equal((await sandbox().run(['fetch', url, '-o', '-'])).stdout, String(table));
      assert.match((await sandbox().run(['digest', url])).stdout, new RegExp(sha256(table)));
      await fetch(url, '--checksum', sha256(packed));
      assert.deepEqual(await read('a.csv'), packed);
    });

    it('a damaged or unknown coding fails, unless it is forced', async () => {
      const cut = packed.subarray(0, -20);
      const urls = [coded('/cut', cut, 'gzip'), coded('/odd', table, 'snappy')];
      const [first, second] = await fetch(...urls);
      assert.match(first?.error?.message ?? '', /"gzip", and it is damaged or cut short/);
      assert.match(second?.error?.message ?? '', /"snappy", which semel cannot undo/);
      assert.deepEqual(await names(), []);
      await fetch(...urls, '--force');
      assert.deepEqual([await read('cut'), await read('odd')], [cut, table]);
    });
  });

  describe('when a cached file has rotted', () => {
    it('is not replaced by a rotted twin when it has just been downloaded', async () => {
      const file = seededBytes(MiB);
      await fetch(site.serve('/f', file));
      await rot(file);
      await fetch(site.serve('/g', file));
      assert.equal(sha256(await read('g')), sha256(file));
    });

    async function rot(file: Buffer): Promise<void> {
      if (file.length <= 64 * KiB) return damage(sandbox().cacheDir, file).catch(() => undefined);
      const hex = sha256(file);
      const [blob, times] = [`${sandbox().root}/cache/blobs/${hex.slice(0, 2)}/${hex}`, 'times'];
      execFileSync('touch', ['-r', blob, sandbox().path(times)]);
      await chmod(blob, 0o644);
      await writeFile(blob, 'rot', { flag: 'r+' });
      execFileSync('touch', ['-r', sandbox().path(times), blob]);
    }

    for (const size of [KiB, MiB, 33 * MiB]) {
      it(`the right bytes are delivered, at ${size} bytes`, async () => {
        const file = seededBytes(size);
        const url = site.serve('/f', file, { headers: FRESH });
        await fetch(url);
        for (const flags of [
          ['--checksum', sha256(file), '-o', 'a'],
          ['-o', 'b'],
        ]) {
          await writeFile(sandbox().path('b'), 'in the way');
          await rot(file);
          const [result] = await fetch(url, ...flags);
          // A small file may still be whole in the daemon's memory.
          if (size > KiB) assert.equal(result?.networkBytes, size);
          assert.equal(sha256(await read(flags.at(-1) ?? '')), sha256(file));
        }
      });
    }

    it('prefetch calls it verified only after hashing, and so mending, it', async () => {
      const file = seededBytes(MiB);
      await writeFile(sandbox().path('list'), `${site.serve('/f', file)}\t${sha256(file)}`);
      const prefetch = async (...flags: string[]) => {
        const { json } = await sandbox().run(['prefetch', '-i', 'list', '--json', ...flags]);
        return [json.files[0].status, json.files[0].verified];
      };
      assert.deepEqual(await prefetch(), ['downloaded', true]);
      await rot(file);
      assert.deepEqual(await prefetch(), ['digest-hit', false]);
      assert.deepEqual(await prefetch('--verify'), ['downloaded', true]);
    });
  });

  describe('with -c', () => {
    const before = seededBytes(MiB);
    const after = Buffer.concat([seededBytes(KiB, 2), before.subarray(KiB), table]);

    it('it starts over only if the server has a newer file than the part', async () => {
      const lastModified = 'Tue, 02 Jan 2024 00:00:00 GMT';
      for (const [name, part, written] of [
        ['older', before, new Date('2023-06-01')],
        ['same', after.subarray(0, MiB), new Date(lastModified)],
      ] as const) {
        await writeFile(sandbox().path(name), part);
        await utimes(sandbox().path(name), written, written);
        const [result] = await fetch(site.serve(`/${name}`, after, { lastModified }), '-c');
        assert.ok(after.equals(await read(name)));
        assert.equal((result?.networkBytes ?? 0) < MiB, name === 'same');
      }
    });

    it('it starts over if the ETag is another than last time', async () => {
      await fetch(site.serve('/f', before));
      await fetch(site.serve('/f', after), '-c');
      assert.ok(after.equals(await read('f')));
    });
  });
});
