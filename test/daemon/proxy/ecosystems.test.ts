import assert from 'node:assert/strict';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { meta4, METALINK_TYPE } from '../../support/metalink.js';
import { sendFile } from '../../support/mirror-file.js';
import { startMirror } from '../../support/mirror.js';
import { startRun } from '../../support/proxy-client.js';
import { mountConfig, startProxy, type Got } from '../../support/proxy.js';
import { PRIMARY, publish, REPOMD, rpmTree } from '../../support/repository.js';

const file = seededBytes(100 * KiB);
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const OF_A_MODEL = {
  'x-repo-commit': 'c'.repeat(40),
  'x-linked-etag': `"${sha256(file)}"`,
  'x-linked-size': String(file.length),
};

function assertHas({ headers }: Got, expected: Record<string, string>, when: string): void {
  const found = Object.keys(expected).map((name) => [name, headers[name]]);
  assert.deepEqual(Object.fromEntries(found), expected, when);
}

describe('the headers that clients depend on', () => {
  for (const redirects of ['rewrite', 'follow']) {
    it(`survive from a redirect, with redirects = "${redirects}"`, async () => {
      const proxy = await startProxy(`[[rule]]\nredirects = "${redirects}"`);
      const [hub, store] = [await startMirror(), await startMirror()];
      const target = store.serve('/object', file, fresh);
      const url = hub.redirect('/model', (_, count) => `${target}?signature=${count}`, OF_A_MODEL);
      for (const method of ['HEAD', 'GET', 'GET', 'HEAD']) {
        const got = await proxy.get(url, { method });
        assertHas(got, OF_A_MODEL, `${method}: ${got.word}`);
        if (got.headers.location) await proxy.get(got.headers.location, { method });
      }
      assert.equal(store.bytesSent, file.length);
    });
  }

  it('survive offline from the answer to a HEAD, as does a 404', async () => {
    const [{ daemon }, hub, store] = [await startProxy(), await startMirror(), await startMirror()];
    const target = store.serve('/object', file);
    const url = hub.redirect('/model', (_, count) => `${target}?signature=${count}`, OF_A_MODEL);
    const absent = { 'x-error-code': 'EntryNotFound' };
    const missing = hub.serve('/missing', file, { status: 404, headers: absent });
    for (const offline of [false, true]) {
      const run = await startRun(daemon, { offline });
      const head = await run.get(url, { method: 'HEAD' });
      assertHas(head, OF_A_MODEL, `offline: ${offline}`);
      assert.ok(file.equals((await run.get(head.headers.location ?? url)).bytes));
      assertHas(await run.get(missing, { method: 'HEAD' }), absent, `offline: ${offline}`);
    }
  });

  it('survive a hit, a revalidation, and a hit by digest', async () => {
    const [proxy, mirror] = [await startProxy(), await startMirror()];
    const headers = {
      'content-type': 'application/vnd.oci.image.manifest.v1+json',
      'docker-content-digest': `sha256:${sha256(file)}`,
      'x-checksum-sha256': sha256(file),
    };
    const [a, b] = ['/a', '/b'].map((path) =>
      mirror.serve(path, file, { headers: { ...headers, ...fresh.headers } }),
    );
    for (const url of [a, a, b, b]) assertHas(await proxy.get(url), headers, url);
    proxy.daemon.advance(700_000);
    assertHas(await proxy.get(a), headers, 'revalidated');
  });

  it('survive in a challenge, and in a request', async () => {
    const [proxy, mirror] = [await startProxy(), await startMirror()];
    const headers = { 'www-authenticate': 'Bearer realm="https://example.org/token"' };
    const url = mirror.serve('/v2/', file, { status: 401, headers });
    assertHas(await proxy.get(url, { headers: { 'Git-Protocol': 'version=2' } }), headers, '401');
    assert.equal(mirror.requests[0].headers['git-protocol'], 'version=2');
  });
});

describe('a mirrorbits behind another server', () => {
  for (const redirects of ['rewrite', 'follow']) {
    it(`costs one download over two mirrors, with redirects = "${redirects}"`, async () => {
      const proxy = await startProxy(`[[rule]]\nredirects = "${redirects}"`);
      const [front, ...mirrors] = [await startMirror(), await startMirror(), await startMirror()];
      const urls = mirrors.map((mirror) => mirror.serve('/pub/f.iso', file));
      let turn = 0;
      const url = front.handle('/f.iso', ({ url }, response) => {
        const headers = { Server: 'nginx', 'Cache-Control': 'private, no-cache' };
        if (url?.endsWith('?sha256')) response.end(`${sha256(file)}  f.iso`);
        else response.writeHead(302, { ...headers, Location: urls[turn++ % 2] }).end();
      });
      for (const client of [1, 2])
        assert.ok(file.equals((await proxy.follow(url)).bytes), `${client}`);
      assert.equal(mirrors[0].bytesSent + mirrors[1].bytesSent, file.length);
    });
  }
});

describe('a client that accepts a Metalink for every package, as zypper does', () => {
  it('gets one whole until an index has its digest, and the package from then on', async () => {
    const [proxy, origin] = [await startProxy(), await startMirror()];
    const root = publish(origin, '/', rpmTree({ 'a.rpm': file }));
    const document = meta4(file, [origin.serve('/elsewhere', file)]);
    const url = origin.handle('/a.rpm', (request, response) =>
      request.headers.accept?.includes('metalink')
        ? sendFile(request, response, document, { headers: { ...fresh.headers, ...METALINK_TYPE } })
        : sendFile(request, response, file, fresh),
    );
    const zypper = {
      headers: { Accept: '*/*, application/metalink+xml, application/metalink4+xml' },
    };
    assert.equal(String((await proxy.get(url, zypper)).bytes), String(document));
    for (const index of [REPOMD, PRIMARY]) await proxy.get(root + index);
    assert.ok(file.equals((await proxy.get(url, zypper)).bytes));
    assert.ok(file.equals((await proxy.get(url)).bytes));
  });
});

describe('a mount with a login', () => {
  const LOGIN = `Basic ${Buffer.from('team:dummy').toString('base64')}`;

  async function scene(more: string) {
    const vendor = await startMirror();
    vendor.serve('/f', file, ({ headers }) => (headers.authorization ? fresh : { status: 401 }));
    const proxy = await startProxy(
      mountConfig('/m/', [vendor.url('/').replace('//', '//team:dummy@')]) + more,
    );
    return { vendor, proxy };
  }

  it('keeps what it fetches from those who do not come through it', async () => {
    const { vendor, proxy } = await scene('');
    for (const client of [1, 2])
      assert.ok(file.equals((await proxy.get('/m/f')).bytes), `${client}`);
    assert.deepEqual(
      vendor.requests.map(({ headers }) => headers.authorization),
      [LOGIN, LOGIN],
    );
    assert.equal((await proxy.get(vendor.url('/f'))).status, 401);
  });

  it("caches for all with share = true, but not what a client's own login fetched", async () => {
    const { vendor, proxy } = await scene('share = true');
    await proxy.get('/m/f');
    assert.equal((await proxy.get('/m/f')).word, 'hit');
    assert.equal(vendor.requests.length, 1);
    const own = { headers: { Authorization: 'Bearer own' } };
    vendor.serve('/own', seededBytes(KiB, 2), ({ headers }) =>
      headers.authorization === LOGIN ? { status: 403 } : fresh,
    );
    assert.equal((await proxy.get('/m/own', own)).status, 200);
    assert.equal((await proxy.get('/m/own')).status, 403);
  });

  it('has no TRACE echo it', async () => {
    const { vendor, proxy } = await scene('');
    assert.equal((await proxy.get('/m/f', { method: 'TRACE' })).status, 405);
    assert.deepEqual(vendor.requests, []);
  });
});
