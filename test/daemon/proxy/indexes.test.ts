import assert from 'node:assert/strict';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { digestOf, KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import { startRun } from '../../support/proxy-client.js';
import { mountConfig, startProxy, type Asking, type Got } from '../../support/proxy.js';
import { membersOf, zipOf } from '../../support/versions.js';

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

  it('finds a file whose name the client escapes in its own way', async () => {
    const { index, run } = await scene();
    await run.get(index.serve('/simple/a/', html('/files/a-1!2+cpu.whl'), { headers: HTML }));
    assert.equal((await run.get(index.url('/files/a-1%212%2Bcpu.whl'))).word, 'digest-hit');
  });

  it("vouches for a wheel on another host that is made of that host's older one, and of no other", async () => {
    const [old, next] = [zipOf(membersOf('1.0')), zipOf(membersOf('1.1'))];
    for (const isOwn of [true, false]) {
      const { proxy, index, elsewhere, run } = await scene();
      await proxy.daemon.fetch((isOwn ? elsewhere : index).serve('/a-1.0.whl', old));
      const url = elsewhere.serve('/a-1.1.whl', next);
      await run.get(index.serve('/simple/a/', html(url, next), { headers: HTML }));
      assert.ok(next.equals((await run.get(url)).bytes));
      assert.equal(elsewhere.bytesFor('/a-1.1.whl') < next.length / 4, isOwn);
    }
  });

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
    for (const path of ['/team/simple/a/', '/simple/b/', '/team/', '/page', '/files/upload.html'])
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

type Get = (path: string, asking?: Asking) => Promise<Got>;

const asJson = (value: unknown) => Buffer.from(JSON.stringify(value));
const PLAIN_JSON = { headers: { 'Content-Type': 'application/json' } };

function packument(tarball: string, bytes = wheel): Buffer {
  const integrity = `sha512-${digestOf(bytes, 'sha512', 'base64')}`;
  return asJson({ versions: { '1.0.0': { dist: { tarball, integrity } } } });
}

/** Each publishes an index under `root` that lists `wheel`, and says which paths a client reads and then fetches. */
const REGISTRIES: Record<string, (site: Mirror, root: string) => [string[], string]> = {
  npm(site, root) {
    site.serve(
      `${root}/@team%2fa`,
      packument(site.url(`${root}/@team/a/-/a-1.0.0.tgz`)),
      PLAIN_JSON,
    );
    return [['/@team%2fa'], '/@team/a/-/a-1.0.0.tgz'];
  },
  cargo(site, root) {
    site.serve(`${root}/index/config.json`, asJson({ dl: site.url(`${root}/crates`) }));
    site.serve(
      `${root}/index/de/mo/demo`,
      asJson({ name: 'demo', vers: '1.0.0', cksum: sha256(wheel) }),
    );
    return [['/index/config.json', '/index/de/mo/demo'], '/crates/demo/1.0.0/download'];
  },
  conda(site, root) {
    const repodata = asJson({ 'packages.conda': { 'a-1-0.conda': { sha256: sha256(wheel) } } });
    site.serve(`${root}/noarch/repodata.json.gz`, gzipSync(repodata));
    return [['/noarch/repodata.json.gz'], '/noarch/a-1-0.conda'];
  },
};

describe('the hashes in an index', () => {
  for (const [name, publish] of Object.entries(REGISTRIES)) {
    it(`find a file that another ${name} registry redirected to, in a run, at the proxy and under a mount`, async () => {
      const site = await startMirror();
      const proxy = await startProxy(mountConfig('/m/', [site.url('/mounted/')]));
      const run = await startRun(proxy.daemon);
      const ways: Record<string, Get> = {
        '/first': (path) => run.get(site.url(`/first${path}`)),
        '/run': (path) => run.get(site.url(`/run${path}`)),
        '/proxy': (path) => proxy.get(site.url(`/proxy${path}`)),
        '/mounted': (path) => proxy.get(`/m${path}`),
      };
      for (const [root, get] of Object.entries(ways)) {
        const [indexes, file] = publish(site, root);
        site.redirect(root + file, site.serve(`${root}/store`, wheel));
        for (const path of indexes) await get(path);
        const got = await get(file);
        assert.deepEqual(
          [got.word, wheel.equals(got.bytes)],
          [root === '/first' ? 'downloaded' : 'digest-hit', true],
          root,
        );
      }
    });
  }

  /** `wheel` is held with its SHA-512, and the tarball's URL has other bytes. */
  async function npmScene() {
    const [proxy, site] = [await startProxy(), await startMirror()];
    await proxy.daemon.fetch(site.serve('/held', wheel), {
      checksum: digestOf(wheel, 'sha512', 'hex'),
    });
    const tarball = site.serve('/a/-/a-1.0.0.tgz', other);
    const isClaimed = async (asking?: Asking) =>
      wheel.equals((await proxy.get(tarball, asking)).bytes);
    return { proxy, site, tarball, isClaimed };
  }

  it("speak for no other package's tarball, and for no more than an hour", async () => {
    const { proxy, site, tarball, isClaimed } = await npmScene();
    await proxy.get(site.serve('/b', packument(tarball), PLAIN_JSON));
    assert.equal(await isClaimed(), false);
    await proxy.get(site.serve('/a', packument(tarball), PLAIN_JSON));
    assert.equal(await isClaimed(), true);
    proxy.daemon.advance(3_700_000);
    assert.equal(await isClaimed(), false);
  });

  it("find a scoped tarball under Yarn's spelling", async () => {
    const { proxy, site } = await npmScene();
    await proxy.get(site.serve('/@team%2fa', packument('/@team/a/-/a-1.0.0.tgz'), PLAIN_JSON));
    assert.equal((await proxy.get(site.url('/@team%2fa/-/a-1.0.0.tgz'))).word, 'digest-hit');
  });

  it('that took a login hold for that login alone', async () => {
    const { proxy, site, tarball, isClaimed } = await npmScene();
    const headers = { Authorization: 'Bearer one' };
    await proxy.get(site.serve('/a', packument(tarball), PLAIN_JSON), { headers });
    assert.equal(await isClaimed({ headers: { Authorization: 'Bearer two' } }), false);
    assert.equal(await isClaimed(), false);
    assert.equal(await isClaimed({ headers, from: '127.0.0.2' }), false);
    assert.equal(await isClaimed({ headers }), true);
  });

  it('count for nothing if the index is cut short, and the log says so', async () => {
    const { proxy, site, tarball, isClaimed } = await npmScene();
    const broken = packument(tarball).subarray(0, -1);
    assert.deepEqual((await proxy.get(site.serve('/a', broken, PLAIN_JSON))).bytes, broken);
    assert.equal(await isClaimed(), false);
    assert.match(proxy.daemon.log.join(''), /\/a is passed over.*not valid JSON/);
  });

  it('count for nothing if a part has so many values that parsing would fill the memory', async () => {
    const bombs = [
      `{"versions":{"1":[${'{},'.repeat(300_000)}{}]}}`,
      `{"versions":{"1":${'['.repeat(300_000)}${']'.repeat(300_000)}}}`,
      `[${'[],'.repeat(20_000)}[]]`,
    ];
    for (const bomb of bombs) {
      const { proxy, site, isClaimed } = await npmScene();
      await proxy.get(site.serve('/a', Buffer.from(bomb), PLAIN_JSON));
      assert.equal(await isClaimed(), false);
      assert.match(proxy.daemon.log.join(''), /is passed over.*too many values/);
    }
  });

  it('are read from a large index on a thread', async () => {
    const [proxy, site] = [await startProxy(), await startMirror()];
    await proxy.daemon.fetch(site.serve('/held', wheel));
    const records = Array.from({ length: 15_000 }, (_, n) => [
      `a-${n}-0.conda`,
      { sha256: sha256(wheel) },
    ]);
    await proxy.get(
      site.serve(
        '/noarch/repodata.json',
        asJson({ 'packages.conda': Object.fromEntries(records) }),
      ),
    );
    assert.equal((await proxy.get(site.url('/noarch/a-14999-0.conda'))).word, 'digest-hit');
  });
});

describe('a Git LFS server', () => {
  async function lfsScene(path: string, oid = sha256(wheel)) {
    const [proxy, server, store] = [await startProxy(), await startMirror(), await startMirror()];
    const object = store.serve(path, wheel);
    const batch = server.handle('/a.git/info/lfs/objects/batch', (_, response, count) =>
      response.end(
        asJson({
          objects: [{ oid, actions: { download: { href: `${object}?signature=${count}` } } }],
        }),
      ),
    );
    async function pull(headers = {}): Promise<Got> {
      const answer = await proxy.get(batch, { method: 'POST', body: '{}', headers });
      return proxy.get(JSON.parse(String(answer.bytes)).objects[0].actions.download.href);
    }
    return { proxy, store, pull };
  }

  for (const [path, requests] of [
    [`/media/${sha256(wheel)}`, 1],
    ['/media/7', 2],
  ] as const) {
    it(`has an object at ${path.slice(0, 10)} downloaded once, though its link is signed anew`, async () => {
      const { store, pull } = await lfsScene(path);
      for (const turn of [1, 2]) assert.ok(wheel.equals((await pull()).bytes), `${turn}`);
      assert.deepEqual([store.bytesSent, store.requests.length], [wheel.length, requests]);
    });
  }

  it("cannot plant a held file at another server's URL", async () => {
    const { proxy, store, pull } = await lfsScene('/media/7', sha256(other));
    await proxy.daemon.fetch(store.serve('/held', other));
    assert.ok(wheel.equals((await pull()).bytes));
  });

  it('keeps private what a login led to, and still downloads it once', async () => {
    const { proxy, store, pull } = await lfsScene(`/media/${sha256(wheel)}`);
    for (const turn of [1, 2])
      assert.ok(wheel.equals((await pull({ Authorization: 'Bearer one' })).bytes), `${turn}`);
    assert.deepEqual([store.bytesSent, store.requests.length], [wheel.length, 2]);
    assert.equal((await proxy.get(store.url(`/v2/a/blobs/sha256:${sha256(wheel)}`))).status, 404);
  });
});
