import assert from 'node:assert/strict';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startMirror } from '../../support/mirror.js';
import { startRun } from '../../support/proxy-client.js';
import { startProxy } from '../../support/proxy.js';

const [wheel, other] = [seededBytes(100 * KiB, 1), seededBytes(100 * KiB, 2)];
const ACCEPTING = { headers: { 'Accept-Encoding': 'gzip, br' } };

const html = (url: string, bytes = wheel) =>
  Buffer.from(`<a href="${url}#sha256=${sha256(bytes)}">`);
const json = (url: string) =>
  Buffer.from(JSON.stringify({ files: [{ url, hashes: { sha256: sha256(wheel) } }] }));
const HTML = { 'Content-Type': 'text/html' };
const JSON_TYPE = { 'Content-Type': 'application/vnd.pypi.simple.v1+json' };

/** `wheel` is held, and `url` is another URL that has `served`. */
async function scene(served = wheel) {
  const [proxy, index, elsewhere] = [await startProxy(), await startMirror(), await startMirror()];
  await proxy.daemon.fetch(elsewhere.serve('/held.whl', wheel));
  const url = index.serve('/files/a.whl', served, { headers: { 'Cache-Control': 'max-age=600' } });
  return { proxy, index, elsewhere, url, run: await startRun(proxy.daemon) };
}

describe('a Python index in a run', () => {
  const pages = {
    HTML: [html, HTML],
    'HTML that is not stored': [html, { ...HTML, 'Cache-Control': 'no-store' }],
    'JSON in gzip': [
      (url: string) => gzipSync(json(url)),
      { ...JSON_TYPE, 'Content-Encoding': 'gzip' },
    ],
    'HTML in Brotli': [
      (url: string) => brotliCompressSync(html(url)),
      { ...HTML, 'Content-Encoding': 'br' },
    ],
  } as const;
  for (const [form, [page, headers]] of Object.entries(pages)) {
    it(`picks a held file for a new URL, as ${form}`, async () => {
      const { index, url, run } = await scene();
      const got = await run.get(index.serve('/simple/a/', page(url), { headers }), ACCEPTING);
      assert.deepEqual(got.bytes, page(url));
      assert.ok(wheel.equals((await run.get(url)).bytes));
      assert.equal(index.bytesFor('/files/a.whl'), 0);
    });
  }

  it('binds the URL for nobody else', async () => {
    const { proxy, index, url, run } = await scene(other);
    await run.get(index.serve('/simple/a/', html(url), { headers: HTML }));
    assert.ok(wheel.equals((await run.get(url)).bytes));
    assert.equal((await proxy.daemon.fetch(url, { offline: true })).status, 'failed');
    assert.equal((await (await startRun(proxy.daemon, { offline: true })).get(url)).status, 504);
    assert.ok(other.equals((await (await startRun(proxy.daemon)).get(url)).bytes));
    assert.ok(other.equals((await proxy.get(url)).bytes));
  });

  it('speaks for no other server, and for no path outside its root', async () => {
    const { index, elsewhere, url, run } = await scene(other);
    await run.get(elsewhere.serve('/simple/a/', html(url), { headers: HTML }));
    for (const path of ['/team/simple/a/', '/team/', '/page', '/files/upload.html'])
      await run.get(index.serve(path, html(url), { headers: HTML }));
    assert.ok(other.equals((await run.get(url)).bytes));
  });

  it('is not believed where another page says otherwise', async () => {
    const { index, url, run } = await scene(other);
    await run.get(index.serve('/files/', html(url, other), { headers: HTML }));
    await run.get(index.serve('/simple/a/', html(url), { headers: HTML }));
    assert.ok(other.equals((await run.get(url)).bytes));
  });

  it('keeps a file that contradicts it from arriving whole', async () => {
    const { index, url, run } = await scene();
    await run.get(index.serve('/simple/a/', html(url, other), { headers: HTML }));
    const { status, complete } = await run.get(url);
    assert.ok(status !== 200 || !complete);
  });
});
