import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startForwardProxy } from '../../support/forward-proxy.js';
import { startMirror } from '../../support/mirror.js';
import { mountConfig, OTHER_MACHINE, startProxy, type Got } from '../../support/proxy.js';

const file = seededBytes(100 * KiB);
const FRESH = { headers: { 'Cache-Control': 'max-age=600' } };
const HTML = { headers: { 'Content-Type': 'text/html' } };

const asJson = (value: unknown) => Buffer.from(JSON.stringify(value));
const packument = (...tarballs: string[]) =>
  asJson({
    versions: Object.fromEntries(tarballs.map((tarball, n) => [`1.0.${n}`, { dist: { tarball } }])),
  });
const tarballsIn = (bytes: Buffer): string[] =>
  Object.values<{ dist: { tarball: string } }>(JSON.parse(String(bytes)).versions).map(
    ({ dist }) => dist.tarball,
  );
const pathOf = (link: string, page = '/') => new URL(link, `http://example.org${page}`).pathname;

async function scene(format: string, root = '/', login = '') {
  const [registry, cdn] = [await startMirror(), await startMirror()];
  const mount = (path: string) =>
    `${mountConfig(path, [registry.url(root).replace('//', `//${login}`)])}format = "${format}"\n`;
  return {
    registry,
    cdn,
    proxy: await startProxy(
      `[proxy]\nallow = ["${OTHER_MACHINE}"]\n${mount('/m/')}${mount('/other/')}`,
    ),
  };
}

describe('an npm mount', () => {
  for (const [form, headers] of Object.entries({
    stored: {},
    'not stored': { 'Cache-Control': 'no-store' },
  })) {
    it(`leads every tarball of a packument that is ${form} back through itself`, async () => {
      const { registry, cdn, proxy } = await scene('npm');
      const links = [
        registry.serve('/@team/a/-/a-1.0.0.tgz', file, FRESH),
        `${cdn.serve('/a%2B1.tgz', file, FRESH)}?v=1`,
      ];
      registry.serve('/@team%2fa', gzipSync(packument(...links, 'ftp://example.org/a.tgz')), {
        headers: { ...headers, 'Content-Encoding': 'gzip' },
      });
      const got = await proxy.get('/m/@team%2fa', { headers: { 'Accept-Encoding': 'gzip' } });
      const [own, foreign, ftp] = tarballsIn(gunzipSync(got.bytes));
      assert.deepEqual(
        [own, ftp],
        [`${proxy.url}/m/@team/a/-/a-1.0.0.tgz`, 'ftp://example.org/a.tgz'],
      );
      assert.match(proxy.daemon.log.join(''), /no http or https URL/);
      assert.ok(file.equals((await proxy.get(foreign)).bytes));
      await proxy.daemon.restart();
      const log = await readFile(join(proxy.daemon.cacheDir, 'access.log'), 'utf8');
      assert.ok(log.includes('/m/-/semel/***/a%2B1.tgz"'), log);
      assert.equal((await proxy.get(pathOf(foreign))).word, 'hit');
      assert.deepEqual(
        cdn.requests.map(({ target }) => target),
        ['/a%2B1.tgz?v=1'],
      );
    });
  }

  it('fetches no link that it did not give, and sends no login or upload along one', async () => {
    const { registry, cdn, proxy } = await scene('npm', '/', 'team:dummy@');
    registry.serve('/a', packument(cdn.serve('/a.tgz', file)));
    const path = pathOf(tarballsIn((await proxy.get('/m/a')).bytes)[0]);
    const payload = (name: string) => Buffer.from(cdn.url(name)).toString('base64url');
    const forged = [
      path.replace(payload('/a.tgz'), payload('/b.tgz')).replace('/a.tgz', '/b.tgz'),
      path.replace('/a.tgz', '/b.tgz'),
      path.replace('/m/', '/other/'),
      `${path}.metadata`,
      `${path}?more`,
    ];
    for (const one of forged) assert.equal((await proxy.get(one)).status, 403, one);
    assert.equal((await proxy.get(path, { method: 'PUT', body: 'x' })).status, 405);
    assert.equal((await proxy.get(path, { from: OTHER_MACHINE })).status, 403);
    assert.equal((await proxy.get(path, { headers: { Authorization: 'Bearer own' } })).status, 200);
    assert.deepEqual(
      cdn.requests.map(({ headers }) => headers.authorization),
      [undefined],
    );
  });

  it('spells its links as a front end says, for that client alone', async () => {
    const { registry, proxy } = await scene('npm');
    registry.serve('/a', packument(registry.url('/a/-/a.tgz')), FRESH);
    const fronts = {
      'https://cache.example.org': { Host: 'cache.example.org', 'X-Forwarded-Proto': 'https' },
      'https://cache.example.org:8443': {
        Forwarded: 'for=192.0.2.1;proto=https;host="cache.example.org:8443"',
      },
      'http://cache.example.org/semel': {
        'X-Forwarded-Host': 'cache.example.org',
        'X-Forwarded-Prefix': '/semel/',
      },
      [proxy.url]: { 'X-Forwarded-Host': '"><' },
    };
    for (const [base, headers] of Object.entries(fronts))
      assert.deepEqual(tarballsIn((await proxy.get('/m/a', { headers })).bytes), [
        `${base}/m/a/-/a.tgz`,
      ]);
    assert.deepEqual(
      registry.requests.map(({ headers }) => headers['x-forwarded-proto']),
      [undefined],
    );
  });

  it('gives the rewritten index a length and a validator of its own', async () => {
    const { registry, proxy } = await scene('npm');
    registry.serve('/a', packument(registry.url('/a/-/a.tgz')), { etag: '"origin"' });
    const head = await proxy.get('/m/a', { method: 'HEAD' });
    const got = await proxy.get('/m/a', {
      headers: { 'If-None-Match': '"origin"', Range: 'bytes=0-9' },
    });
    assert.deepEqual([got.status, got.headers['repr-digest']], [200, undefined]);
    assert.equal(Number(head.headers['content-length']), got.bytes.length);
    assert.equal(
      (await proxy.get('/m/a', { headers: { 'If-None-Match': got.headers.etag } })).status,
      304,
    );
  });

  it('passes on a malformed index, and an audit, unchanged', async () => {
    const { registry, proxy } = await scene('npm');
    const broken = packument(registry.url('/a/-/a.tgz')).subarray(0, -1);
    for (const headers of [{}, { 'Cache-Control': 'no-store' }]) {
      registry.serve('/a', broken, { headers, etag: false });
      const got = await proxy.get('/m/a');
      assert.deepEqual(got.bytes, broken);
      assert.match(String(got.headers['cache-status']), /sent unchanged: it is not valid JSON/);
    }
    registry.handle('/-/npm/v1/security/advisories/bulk', (request, response) =>
      request.pipe(response),
    );
    const audit = await proxy.get('/m/-/npm/v1/security/advisories/bulk', {
      method: 'POST',
      body: '{"a":[]}',
    });
    assert.equal(String(audit.bytes), '{"a":[]}');
  });

  it('gives the last public index while the registry is down, and no private one', async () => {
    const { registry, proxy } = await scene('npm');
    const login = { headers: { Authorization: 'Bearer own' } };
    for (const path of ['/a', '/b']) registry.serve(path, packument(registry.url(`${path}.tgz`)));
    await proxy.get('/m/a');
    await proxy.get('/m/b', login);
    for (const path of ['/a', '/b']) registry.serve(path, file, { status: 503 });
    const got = await proxy.get('/m/a', { headers: { 'Cache-Control': 'max-age=0' } });
    assert.deepEqual([got.word, tarballsIn(got.bytes)], ['stale', [`${proxy.url}/m/a.tgz`]]);
    for (const asking of [login, {}]) assert.equal((await proxy.get('/m/b', asking)).status, 503);
  });

  it('brings back no withdrawn package in an outage', async () => {
    const { registry, proxy } = await scene('npm');
    for (const status of [200, 404, 503, 200, 401, 503]) {
      registry.serve('/a', packument(), { status });
      assert.equal((await proxy.get('/m/a')).status, status);
    }
  });

  it('takes a tarball for no index, though its name has no extension', async () => {
    const { registry, proxy } = await scene('npm');
    registry.serve('/download/@team/a/1.0.0/0abc', gzipSync(file));
    const got = await proxy.get('/m/download/@team/a/1.0.0/0abc');
    assert.deepEqual([got.status, /JSON/.test(String(got.headers['cache-status']))], [200, false]);
  });

  it("lets a front end's clients neither follow a distant registry to a local address nor purge", async () => {
    const [registry, local] = [await startMirror(), await startMirror()];
    const parent = await startForwardProxy();
    parent.aliases.set('registry.example.org:80', `127.0.0.1:${registry.port}`);
    const proxy = await startProxy(
      `[[rule]]\nhosts = ["*.example.org"]\nparents = ["${parent.url}"]
      ${mountConfig('/m/', ['http://registry.example.org/'])}format = "npm"`,
    );
    registry.serve('/a', packument(local.serve('/a.tgz', file)));
    registry.redirect('/b.tgz', local.url('/a.tgz'));
    const headers = { 'X-Forwarded-Proto': 'https' };
    const link = pathOf(tarballsIn((await proxy.get('/m/a', { headers })).bytes)[0]);
    for (const path of [link, '/m/b.tgz'])
      assert.equal((await proxy.get(path, { headers })).status, 403, path);
    assert.equal((await proxy.get('/m/a', { method: 'PURGE', headers })).status, 403);
    assert.deepEqual(local.requests, []);
    assert.equal((await proxy.get(link)).status, 200);
  });
});

describe('a pypi mount', () => {
  const metadata = Buffer.from('Name: a\n');
  const pages = {
    HTML: (url: string) => `<a href="${url}#sha256=${sha256(file)}" data-core-metadata="true">`,
    JSON: (url: string) =>
      JSON.stringify({ files: [{ url, hashes: { sha256: sha256(file) }, 'core-metadata': true }] }),
  };
  const linkIn = ({ bytes }: Got) => /(?:href=|"url":)"([^"]+)"/.exec(String(bytes))![1];

  for (const [form, page] of Object.entries(pages)) {
    it(`leads to a wheel on another host and to its metadata, in ${form}`, async () => {
      const { registry, cdn, proxy } = await scene('pypi');
      await proxy.daemon.fetch(cdn.serve('/held', file));
      const url = cdn.serve('/a-1+cpu.whl', seededBytes(KiB, 2), FRESH);
      cdn.serve('/a-1+cpu.whl.metadata', metadata);
      registry.serve('/simple/a/', Buffer.from(page(url)), HTML);
      const path = pathOf(linkIn(await proxy.get('/m/simple/a/')), '/m/simple/a/').replace(
        '+',
        '%2B',
      );
      assert.equal((await proxy.get(path)).word, 'digest-hit');
      assert.deepEqual((await proxy.get(`${path}.metadata`)).bytes, metadata);
      // The page speaks for the mount's path, and not for the other host's URL.
      assert.equal((await proxy.get(url)).bytes.length, KiB);
    });
  }

  it("takes a project's listing for an index, and not its description", async () => {
    const { registry, cdn, proxy } = await scene('pypi');
    await proxy.daemon.fetch(cdn.serve('/held', file));
    const [wheel, foreign] = [registry.serve('/files/a-1.whl', metadata), cdn.url('/a-2.whl')];
    const page = Buffer.from(pages.HTML(foreign) + pages.HTML(wheel));
    for (const path of ['/project/b/', '/a/']) registry.serve(path, page, HTML);
    assert.ok(linkIn(await proxy.get('/m/project/b/')).startsWith(foreign));
    assert.deepEqual((await proxy.get('/m/files/a-1.whl')).bytes, metadata);
    const link = pathOf(linkIn(await proxy.get('/m/a/')), '/m/a/');
    assert.equal((await proxy.get(link)).word, 'digest-hit');
  });

  it('resolves links against the page that a redirect led to, outside the mirror too', async () => {
    const { registry, proxy } = await scene('pypi', '/team/+simple/');
    registry.redirect('/team/+simple/A', '/team/+simple/a/');
    registry.serve('/team/+simple/a/', Buffer.from(pages.HTML('../../+f/a-1.whl')), HTML);
    registry.serve('/team/+f/a-1.whl', file);
    const path = pathOf(linkIn(await proxy.get('/m/A')), '/m/A');
    assert.ok(file.equals((await proxy.get(path, { from: OTHER_MACHINE })).bytes));
  });
});

describe('a cargo mount', () => {
  it('has crates on another host fetched through it, and leaves the API alone', async () => {
    const { registry, cdn, proxy } = await scene('cargo');
    registry.serve(
      '/config.json',
      asJson({ dl: cdn.url('/{lowerprefix}/{crate}-{version}.crate'), api: registry.origin }),
    );
    cdn.serve('/3/a/abc-1.0.0.crate', file);
    const { dl, api } = JSON.parse(String((await proxy.get('/m/config.json')).bytes));
    assert.equal(api, registry.origin);
    assert.ok(file.equals((await proxy.get(dl.replace('{crate}/{version}', 'abc/1.0.0'))).bytes));
    assert.equal((await proxy.get(dl.replace('{crate}/{version}', '../1.0.0'))).status, 403);
  });

  it("leaves the link to another host that wants the client's token", async () => {
    const { registry, cdn, proxy } = await scene('cargo');
    const config = asJson({ dl: cdn.url('/crates'), 'auth-required': true });
    registry.serve('/config.json', config);
    assert.deepEqual((await proxy.get('/m/config.json')).bytes, config);
  });
});

describe('an oci mount', () => {
  const TYPE = 'application/vnd.docker.distribution.manifest.v2+json';
  const manifestOf = (name: string) => asJson({ mediaType: TYPE, name });
  const [TAG, LAYER] = ['/v2/team/a/manifests/1', `/v2/team/a/blobs/sha256:${sha256(file)}`];

  async function registryScene() {
    const [registry, auth, store] = [await startMirror(), await startMirror(), await startMirror()];
    const state = { token: 'one', manifest: manifestOf('old'), status: 0 };
    auth.handle('/token', (_, response) => response.end(asJson({ token: state.token })));
    registry.handle('*', ({ url = '', headers }, response) => {
      const token = url.includes('/private/') ? 'own' : state.token;
      const challenge = { 'WWW-Authenticate': `Bearer realm="${auth.url('/token')}",service="a"` };
      if (state.status) response.writeHead(state.status).end();
      else if (headers.authorization !== `Bearer ${token}`)
        response.writeHead(401, challenge).end();
      else if (url.includes('/blobs/'))
        response.writeHead(307, { Location: `${store.serve('/layer', file)}?signature=1` }).end();
      else
        response
          .writeHead(200, {
            'Content-Type': TYPE,
            'Cache-Control': 'max-age=600',
            'Docker-Content-Digest': `sha256:${sha256(state.manifest)}`,
          })
          .end(state.manifest);
    });
    const proxy = await startProxy(`${mountConfig('/v2/', [registry.origin])}format = "oci"\n`);
    return { registry, auth, store, state, proxy };
  }

  it('gets its own tokens, and asks about a tag each time', async () => {
    const { auth, store, state, proxy } = await registryScene();
    assert.deepEqual((await proxy.get(TAG)).bytes, state.manifest);
    for (const word of ['downloaded', 'digest-hit'])
      assert.equal((await proxy.get(LAYER)).word, word);
    assert.deepEqual(
      auth.requests.map(({ target }) => decodeURIComponent(target)),
      ['/token?service=a&scope=repository:team/a:pull'],
    );
    assert.equal(store.requests[0].headers.authorization, undefined);
    Object.assign(state, { token: 'two', manifest: manifestOf('new') });
    assert.deepEqual((await proxy.get(TAG)).bytes, state.manifest);
    assert.equal((await proxy.get(TAG, { method: 'PUT', body: '{}' })).status, 405);
  });

  it('confirms a held tag with a HEAD, which no registry counts as a pull', async () => {
    const { registry, state, proxy } = await registryScene();
    await proxy.get(TAG);
    registry.requests.length = 0;
    assert.equal((await proxy.get(TAG, { method: 'HEAD' })).word, 'revalidated');
    assert.deepEqual((await proxy.get(TAG)).bytes, state.manifest);
    assert.deepEqual(
      registry.requests.map(({ method }) => method),
      ['HEAD', 'HEAD'],
    );
  });

  for (const outage of [429, 503, 'no server', 'no token'] as const) {
    it(`serves a held image after ${outage}, also to a client that asks with HEAD`, async () => {
      const { registry, auth, state, proxy } = await registryScene();
      await proxy.get(TAG, { method: 'HEAD' });
      await proxy.get(LAYER);
      if (outage === 'no server') await registry.stop();
      else if (outage === 'no token') auth.serve('/token', file, { status: 429 });
      else state.status = outage;
      await proxy.daemon.restart();
      assert.equal((await proxy.get('/v2/')).status, 200);
      const tag = await proxy.get(TAG, { method: 'HEAD' });
      assert.deepEqual([tag.status, tag.word], [200, 'stale']);
      const got = await proxy.get(TAG.replace(/1$/, String(tag.headers['docker-content-digest'])));
      assert.deepEqual([got.headers['content-type'], got.bytes], [TYPE, state.manifest]);
      for (const method of ['HEAD', 'GET'])
        assert.equal((await proxy.get(LAYER, { method })).status, 200);
      assert.ok((await proxy.get(`${TAG}0`)).status >= 429);
    });
  }

  it('keeps what needs a login from everyone else, in an outage too', async () => {
    const { state, proxy } = await registryScene();
    const paths = [TAG, LAYER].map((path) => path.replace('team', 'private'));
    for (const path of paths) {
      assert.equal(
        (await proxy.get(path, { headers: { Authorization: 'Bearer own' } })).status,
        200,
      );
      const refused = await proxy.get(path);
      assert.deepEqual(
        [refused.status, /realm/.test(String(refused.headers['www-authenticate']))],
        [401, true],
      );
    }
    state.status = 503;
    for (const path of [...paths, LAYER]) assert.equal((await proxy.get(path)).status, 503);
  });

  it('must lie where clients look for it', () =>
    assert.rejects(
      startProxy(`${mountConfig('/images/', ['https://example.org/'])}format = "oci"`),
      /no client looks for a registry/,
    ));
});
