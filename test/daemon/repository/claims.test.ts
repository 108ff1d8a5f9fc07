import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import Libsql from 'libsql';
import { MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import { etagOf } from '../../support/mirror-file.js';
import { startRun } from '../../support/proxy-client.js';
import { mountConfig, startProxy, type TestProxy } from '../../support/proxy.js';
import {
  aptTree,
  IN_RELEASE,
  PACKAGES,
  packagesIndex,
  PRIMARY,
  publish,
  release,
  repomd,
  REPOMD,
  rpmMetalink,
  rpmTree,
  SUITE,
  type Tree,
} from '../../support/repository.js';

const DEB = 'pool/main/a/a_1.0+b1~rc_amd64.deb';
const [good, other] = [seededBytes(5000, 'good'), seededBytes(5000, 'other')];
const LONG_LIVED = { headers: { 'Cache-Control': 'max-age=86400' } };

describe('repository claims', () => {
  let proxy: TestProxy;
  let mirror: Mirror;

  beforeEach(async () => {
    [proxy, mirror] = [await startProxy(), await startMirror()];
  });

  async function get(root: string, ...paths: string[]) {
    let got;
    for (const path of paths) got = await proxy.get(root + path);
    return got!;
  }

  /** Puts bytes in the cache under a URL that has nothing to do with any repository. */
  const hold = (bytes: Buffer) => proxy.get(mirror.serve(`/held/${sha256(bytes)}`, bytes));
  const apt = (root: string, tree: Tree = aptTree({ [DEB]: good })) =>
    publish(mirror, root, tree, LONG_LIVED);

  it('make a package a hit at a second mirror, in the spelling of apt and after a restart', async () => {
    await get(apt('/one/'), IN_RELEASE, PACKAGES, DEB);
    await get(apt('/pub/two/'), IN_RELEASE, PACKAGES);
    await proxy.daemon.restart();
    const got = await get(mirror.url('/pub/two/'), DEB.replace('+', '%2b').replace('~', '%7e'));
    assert.deepEqual([got.word, got.bytes], ['digest-hit', good]);
    const asked = mirror.requests.filter(({ path }) => path.startsWith('/pub/two/'));
    assert.deepEqual(
      asked.map(({ path, headers }) => [path, 'if-none-match' in headers]),
      [
        [`/pub/two/${IN_RELEASE}`, false],
        [`/pub/two/${IN_RELEASE}`, true],
      ],
    );
  });

  it('need no index from a mirror that has a known one in another compression', async () => {
    const plain = packagesIndex({ [DEB]: good });
    await get(apt('/one/'), IN_RELEASE, PACKAGES, DEB);
    const root = apt(
      '/two/',
      aptTree(
        {},
        {
          'main/binary-amd64/Packages': plain,
          'main/binary-amd64/Packages.gz': gzipSync(plain, { level: 0 }),
        },
      ),
    );
    assert.equal((await get(root, IN_RELEASE, DEB)).word, 'digest-hit');
    assert.equal(mirror.requestsFor(`/two/${PACKAGES}`).length, 0);
  });

  it('are learnt from a flat repository, with or without a Release', async () => {
    await hold(good);
    const Packages = packagesIndex({ './a.deb': good, 'flat/b.deb': good });
    const signed = apt('/signed/flat/', { Packages, Release: release({ Packages }) });
    assert.equal((await get(signed, 'Release', 'Packages', './a.deb')).word, 'digest-hit');
    assert.equal((await get(signed, 'b.deb')).word, 'digest-hit');
    assert.equal((await get(apt('/bare/', { Packages }), 'Packages', 'a.deb')).word, 'digest-hit');
  });

  it('are fetched once, for the one architecture and component, when the client got only a 304', async () => {
    await hold(good);
    const names = ['main/binary-arm64', 'contrib/binary-amd64', 'main/binary-amd64'];
    const indexes = names.map((name) => [
      `${name}/Packages.gz`,
      gzipSync(packagesIndex({ [name.includes('main/binary-amd') ? DEB : name]: good })),
    ]);
    const tree = aptTree({}, Object.fromEntries(indexes));
    const root = apt('/', tree);
    const headers = { 'If-None-Match': etagOf(tree[IN_RELEASE]) };
    assert.equal((await proxy.get(root + IN_RELEASE, { headers })).status, 304);
    const got = await Promise.all([
      get(root, DEB),
      get(root, DEB),
      get(root, 'pool/main/unlisted_1_amd64.deb'),
    ]);
    assert.deepEqual(
      got.map(({ status }) => status),
      [200, 200, 404],
    );
    const asked = mirror.requests.filter(({ path }) => path.endsWith('Packages.gz'));
    assert.deepEqual(
      asked.map(({ path }) => path),
      [`/${PACKAGES}`],
    );
  });

  it('are fetched when the client asked for diffs or zchunk pieces that do not exist', async () => {
    await hold(good);
    const diff = `${SUITE}main/binary-amd64/Packages.diff/Index`;
    assert.equal((await get(apt('/apt/'), IN_RELEASE, diff, DEB)).word, 'digest-hit');
    const rpm = publish(mirror, '/rpm/', rpmTree({ 'a.rpm': good }));
    assert.equal((await get(rpm, 'repodata/primary.xml.zck', 'a.rpm')).word, 'digest-hit');
  });

  it('are fetched from a mirror that only the path of a package gives away', async () => {
    await get(apt('/one/'), IN_RELEASE, PACKAGES, DEB);
    assert.equal((await get(apt('/pub/two/'), DEB.replace('+', '%2b'))).word, 'digest-hit');
    const differs = apt('/differs/', aptTree({ [DEB]: other }));
    assert.deepEqual((await get(differs, DEB)).bytes, other);
    const bare = apt('/bare/', { [DEB]: other });
    assert.deepEqual((await get(bare, DEB, DEB)).bytes, other);
    assert.equal(mirror.requestsFor(`/bare/${IN_RELEASE}`).length, 1);
  });

  it('are looked for above an rpm that dnf asks for, but not one that a browser does', async () => {
    await hold(good);
    const path = 'Packages/a/a.rpm';
    const url = publish(mirror, '/rpm/', rpmTree({ [path]: good })) + path;
    const asking = (agent: string) => ({ headers: { 'User-Agent': agent } });
    assert.equal((await proxy.get(url, asking('libdnf (Linux)'))).word, 'digest-hit');
    await proxy.get(mirror.serve('/downloads/b.rpm', other), asking('Mozilla/5.0'));
    assert.equal(mirror.requests.filter(({ path }) => path.startsWith('/downloads/')).length, 1);
  });

  it('follow a package that is republished under its name, and the old ones are collected', async () => {
    await get(apt('/'), IN_RELEASE, PACKAGES, DEB);
    const root = apt('/', aptTree({ [DEB]: other }));
    assert.deepEqual((await get(root, IN_RELEASE, PACKAGES, DEB)).bytes, other);
    const index = new Libsql(`${proxy.daemon.cacheDir}/index.db`);
    const digests = index.prepare('SELECT lower(hex(digest)) FROM listed').pluck().all();
    index.close();
    assert.deepEqual(
      [good, other].map((bytes) => digests.includes(sha256(bytes))),
      [false, true],
    );
  });

  it('are checked again on no-cache, and after a while, if the new index went another way', async () => {
    await get(apt('/'), IN_RELEASE, PACKAGES, DEB);
    const root = apt('/', aptTree({ [DEB]: other }));
    assert.deepEqual(
      (await proxy.get(root + DEB, { headers: { 'Cache-Control': 'no-cache' } })).bytes,
      other,
    );
    apt('/');
    proxy.daemon.advance(6 * 60_000);
    assert.deepEqual((await get(root, DEB)).bytes, good);
  });

  it('give a stale copy of an unlisted file to the clients of a mount, but not to a run', async () => {
    const unlisted = 'pool/main/b/b_1_amd64.deb';
    const root = publish(mirror, '/', { ...aptTree({ [DEB]: good }), [unlisted]: other });
    proxy = await startProxy(mountConfig('/m/', [root]));
    await get('/m/', IN_RELEASE, PACKAGES, unlisted);
    await mirror.stop();
    assert.equal((await get('/m/', unlisted)).word, 'stale');
    assert.equal((await (await startRun(proxy.daemon)).get(`${root}${unlisted}`)).status, 502);
  });

  describe('about an index', () => {
    const flatTree = (bytes: Buffer): Tree => {
      const Packages = packagesIndex({ 'a.deb': bytes });
      return { Packages, Release: release({ Packages }) };
    };
    const layouts: [string, string, (bytes: Buffer) => Tree][] = [
      ['Release', 'Packages', flatTree],
      [IN_RELEASE, PACKAGES, (bytes) => aptTree({ [DEB]: bytes })],
      [REPOMD, PRIMARY, (bytes) => rpmTree({ 'a.rpm': bytes })],
    ];

    for (const [rootIndex, index, treeOf] of layouts) {
      it(`do not give an old ${index} to a client that asks for nothing else`, async () => {
        const root = publish(mirror, '/', treeOf(good));
        await get(root, rootIndex, index);
        assert.equal((await get(root, index)).word, 'digest-hit');
        assert.equal(mirror.requestsFor(`/${index}`).length, 1);
        publish(mirror, '/', treeOf(other));
        assert.deepEqual((await get(root, index)).bytes, treeOf(other)[index]);
        publish(mirror, '/', treeOf(good));
        assert.deepEqual((await proxy.daemon.fetch(root + index)).bytes, treeOf(good)[index]);
      });
    }

    it('are not used by fetch while the root index cannot be confirmed', async () => {
      const root = publish(mirror, '/', flatTree(good));
      await get(root, 'Release', 'Packages');
      publish(mirror, '/', flatTree(other));
      mirror.serve('/Release', good, { status: 400 });
      assert.deepEqual(
        (await proxy.daemon.fetch(`${root}Packages`)).bytes,
        flatTree(other).Packages,
      );
    });

    it('do not fail a newer index that the proxy has to download', async () => {
      const root = publish(mirror, '/', flatTree(good));
      await get(root, 'Release');
      publish(mirror, '/', flatTree(other));
      mirror.serve('/Release', good, { status: 503 });
      assert.deepEqual((await get(root, 'Packages')).bytes, flatTree(other).Packages);
    });

    it('give a copy that is marked as stale when the mirror is down', async () => {
      const root = publish(mirror, '/', flatTree(good));
      await get(root, 'Release', 'Packages');
      await mirror.stop();
      const got = await get(root, 'Packages');
      assert.deepEqual([got.word, got.bytes], ['stale', flatTree(good).Packages]);
      const fetched = await proxy.daemon.fetch(`${root}Packages`, { network: { retries: 0 } });
      assert.equal(fetched.error?.code, 'network');
    });

    it('need no confirmation if its name holds its digest', async () => {
      const primary = rpmTree({ 'a.rpm': good })[PRIMARY];
      const path = `repodata/${sha256(primary)}-primary.xml.gz`;
      const listing = Buffer.from(repomd(primary).toString().replace(PRIMARY, path));
      const root = publish(mirror, '/', { [path]: primary, [REPOMD]: listing });
      assert.equal((await get(root, REPOMD, path, path)).word, 'digest-hit');
      assert.equal(mirror.requests.length, 2);
    });

    it("are confirmed at the mirror that sent a mount's root index", async () => {
      const lagging = await startMirror();
      const roots = [publish(mirror, '/', flatTree(other)), publish(lagging, '/', flatTree(good))];
      proxy = await startProxy(mountConfig('/flat/', roots));
      await mirror.stop();
      await get('/flat/', 'Release', 'Packages');
      await mirror.listen();
      proxy.daemon.advance(6 * 60_000);
      const got = [await get('/flat/', 'Packages'), await get('/flat/', 'Release')];
      assert.deepEqual(
        got.map(({ bytes }) => bytes),
        Object.values(flatTree(good)),
      );
    });
  });

  for (const size of [6000, good.length]) {
    it(`do not make a republished package of ${size} bytes fail for good`, async () => {
      await get(apt('/'), IN_RELEASE, PACKAGES, 'pool/main/wait_1_amd64.deb');
      const republished = seededBytes(size, 'new');
      const root = apt('/', aptTree({ [DEB]: republished }));
      const first = await get(root, DEB);
      if (size !== good.length) assert.deepEqual(first.bytes, republished);
      assert.deepEqual((await get(root, DEB)).bytes, republished);
    });
  }

  it("let a mirror that copies another's index but serves other bytes poison nothing", async () => {
    const tree = aptTree({ [DEB]: good });
    const liar = publish(await startMirror(), '/', { ...tree, [DEB]: other });
    const lied = await get(liar, IN_RELEASE, PACKAGES, DEB);
    assert.ok(lied.status === 502 || !lied.complete);
    assert.deepEqual((await get(apt('/', tree), IN_RELEASE, PACKAGES, DEB)).bytes, good);
    assert.deepEqual((await get(liar, DEB)).bytes, good);
  });

  it("do not fail a client that asks just as another mirror's bytes are being rejected", async () => {
    const paths = Array.from({ length: 10 }, (_, index) => `pool/${index}.deb`);
    const packages = (seed: string): Tree =>
      Object.fromEntries(paths.map((path) => [path, seededBytes(5000, seed + path)]));
    const tree = aptTree(packages('good'));
    const [liar, honest] = [
      apt('/liar/', { ...tree, ...packages('other') }),
      apt('/honest/', tree),
    ];
    for (const root of [liar, honest]) await get(root, IN_RELEASE, PACKAGES);
    for (const path of paths) {
      await get(liar, path);
      assert.deepEqual((await get(honest, path)).bytes, tree[path]);
    }
  });

  it("let no Release pass its own packages off as another's index", async () => {
    await hold(other);
    const [honest, forged] = [good, other].map((bytes) => packagesIndex({ [DEB]: bytes }));
    const forms = (packed: Buffer) => ({
      'main/binary-amd64/Packages': honest,
      'main/binary-amd64/Packages.gz': gzipSync(packed),
    });
    await get(apt('/liar/', aptTree({}, forms(forged))), IN_RELEASE, PACKAGES, DEB);
    const root = apt('/honest/', aptTree({ [DEB]: good }, forms(honest)));
    assert.deepEqual((await get(root, IN_RELEASE, PACKAGES, DEB)).bytes, good);
  });

  it('speak only for packages under their own root', async () => {
    await hold(other);
    const elsewhere = await startMirror();
    const victims = [
      '/victim/a.deb',
      '/top/~user/a.deb',
      '/top/tool.tar.gz',
      '/top/inner/a.deb',
    ].map((path) => mirror.serve(path, good));
    victims.push(elsewhere.serve('/a.deb', good), elsewhere.serve('/a.rpm', good));
    const listed = [
      '../victim/a.deb',
      '%2e%2e/victim/a.deb',
      '/victim/a.deb',
      '~user/a.deb',
      'tool.tar.gz',
      'inner/a.deb',
      elsewhere.url('/a.deb'),
      'own.deb',
    ];
    const index = gzipSync(packagesIndex(Object.fromEntries(listed.map((path) => [path, other]))));
    const top = apt('/top/', aptTree({}, { 'main/binary-amd64/Packages.gz': index }));
    assert.equal((await get(top, IN_RELEASE, PACKAGES, 'own.deb')).word, 'digest-hit');
    await get(apt('/top/inner/'), IN_RELEASE);
    const based = publish(mirror, '/rpm/', rpmTree({ 'a.rpm': other }, elsewhere.url('/')));
    await get(based, REPOMD, PRIMARY, 'wait.rpm');
    for (const url of victims) assert.deepEqual((await proxy.get(url)).bytes, good, url);
  });

  it('are not made of a path that is listed twice, so that either file passes', async () => {
    const index = (bytes: Buffer) => packagesIndex({ [DEB]: bytes });
    const layouts: Tree[] = [
      { 'main/binary-amd64/Packages': Buffer.from(`${index(other)}\n${index(good)}`) },
      { 'main/binary-amd64/Packages': index(other), 'main/binary-all/Packages': index(good) },
    ];
    for (const [number, indexes] of layouts.entries()) {
      await get(
        publish(mirror, `/${number}/`, aptTree({ [DEB]: other })),
        IN_RELEASE,
        PACKAGES,
        DEB,
      );
      const root = publish(mirror, `/${number}/`, aptTree({ [DEB]: good }, indexes));
      const paths = Object.keys(indexes).map((path) => SUITE + path);
      await get(root, IN_RELEASE, ...paths, 'pool/wait_1_all.deb');
      assert.deepEqual((await get(root, DEB)).bytes, good);
    }
  });

  it('reach above their root only within a mount, and never into another', async () => {
    const mounts =
      mountConfig('/a/', [mirror.url('/a/')]) + mountConfig('/b/', [mirror.url('/a/b/')]);
    proxy = await startProxy(mounts);
    await hold(other);
    const paths = ['../noarch/p.rpm', '../b/p.rpm', '../../c/p.rpm'];
    const root = publish(
      mirror,
      '/a/x86_64/',
      rpmTree(Object.fromEntries(paths.map((path) => [path, other]))),
    );
    await get(root, REPOMD, PRIMARY, 'wait.rpm');
    const got = [];
    for (const path of ['/a/noarch/p.rpm', '/a/b/p.rpm', '/c/p.rpm'])
      got.push((await proxy.get(mirror.serve(path, good))).bytes);
    assert.deepEqual(got, [other, good, good]);
    const statuses = [];
    for (const path of ['/a/p.deb', '/c/p.deb']) mirror.serve(path, good);
    for (const path of ['/a/x/../p.deb', '/a/../c/p.deb', '/b/../p.deb'])
      statuses.push((await proxy.get(path)).status);
    assert.deepEqual(statuses, [200, 400, 400]);
  });

  it('let apt go on to the Packages of a suite without a Release, with the mirror unreachable', async () => {
    proxy = await startProxy(mountConfig('/a/', [mirror.url('/a/')]));
    publish(mirror, '/a/', { [PACKAGES]: packagesIndex({ [DEB]: good }), [DEB]: good });
    await get('/a/', PACKAGES, DEB);
    await mirror.stop();
    const statuses = [];
    for (const path of [IN_RELEASE, 'dists/stable/Release', PACKAGES, DEB, 'dists/other/Release'])
      statuses.push((await proxy.get(`/a/${path}`)).status);
    assert.deepEqual(statuses, [404, 404, 200, 200, 502]);
  });

  it('follow the diffs that a client fetches, and the index is never fetched whole again', async () => {
    const stem = 'main/binary-amd64/Packages';
    const versions = [1, 2, 3, 4].map((day) => seededBytes(100, day));
    const texts = versions.map((bytes) => packagesIndex({ 'pool/p.deb': bytes }));
    const row = (bytes: Buffer, name: string) => ` ${sha256(bytes)} ${bytes.length} ${name}\n`;
    const day = (number: number, script = `4c\nSHA256: ${sha256(versions[number])}\n.\n`) => {
      const patch = gzipSync(script);
      const list = `SHA256-History:\n${row(texts[number - 1] ?? good, 'p')}SHA256-Download:\n${row(patch, 'p.gz')}`;
      const indexes = {
        [stem]: texts[number],
        [`${stem}.gz`]: gzipSync(texts[number]),
        [`${stem}.diff/Index`]: Buffer.from(list),
      };
      const tree = {
        ...aptTree({ 'pool/p.deb': versions[number] }, indexes),
        [`${SUITE}${stem}.diff/p.gz`]: patch,
      };
      return publish(mirror, '/', tree);
    };
    for (const bytes of versions) await hold(bytes);
    await get(day(0), IN_RELEASE, PACKAGES, 'pool/p.deb');
    const update = [
      IN_RELEASE,
      `${SUITE}${stem}.diff/Index`,
      `${SUITE}${stem}.diff/p.gz`,
      'pool/p.deb',
    ];
    for (const number of [1, 2]) {
      const got = await get(day(number), ...update);
      assert.deepEqual([got.word, got.bytes], ['digest-hit', versions[number]]);
    }
    const afterBadPatch = await get(day(3, `4c\nSHA256: ${sha256(versions[0])}\n.\n`), ...update);
    assert.deepEqual([afterBadPatch.word, afterBadPatch.bytes], ['downloaded', versions[3]]);
    assert.equal(mirror.requests.filter(({ path }) => /Packages(\.gz)?$/.test(path)).length, 1);
  });

  it('come from the mirrors of a metalink, never from the metalink', async () => {
    await hold(good);
    const tree = rpmTree({ 'a.rpm': good });
    const roots = [
      publish(mirror, '/same/', tree),
      publish(mirror, '/differs/', rpmTree({ 'a.rpm': other })),
    ];
    await proxy.get(`${mirror.serve('/metalink', rpmMetalink(tree[REPOMD], roots))}?repo=x`);
    assert.equal((await get(roots[0], 'a.rpm')).word, 'digest-hit');
    assert.deepEqual((await get(roots[1], 'a.rpm')).bytes, other);
  });

  it('are not looked for at the mirrors of a metalink of over 1 MiB', async () => {
    await hold(good);
    const tree = rpmTree({ 'a/b/c/a.rpm': good });
    for (const [length, word] of [
      [MiB + 1, 'downloaded'],
      [MiB, 'digest-hit'],
    ] as const) {
      const root = publish(mirror, `/${length}/`, tree);
      const document = rpmMetalink(tree[REPOMD], [root]).toString().padEnd(length);
      await proxy.get(mirror.serve(`/metalink-${length}`, Buffer.from(document)));
      assert.equal((await get(root, 'a/b/c/a.rpm')).word, word);
    }
  });

  it('are not learnt from a response to credentials, nor from a root index that a checksum chose', async () => {
    await hold(other);
    const forged = aptTree({ [DEB]: other });
    const root = apt('/', { ...forged, [DEB]: good });
    const headers = { Authorization: 'Basic bmFtZTpzZWNyZXQ=' };
    for (const path of [IN_RELEASE, PACKAGES]) await proxy.get(root + path, { headers });
    await hold(forged[IN_RELEASE]);
    await proxy.daemon.fetch(root + IN_RELEASE, { checksum: sha256(forged[IN_RELEASE]) });
    assert.deepEqual((await get(root, DEB)).bytes, good);
  });

  it('are not learnt from a corrupt index, which the client still gets', async () => {
    await hold(other);
    const cut = gzipSync(packagesIndex({ [DEB]: other })).subarray(0, -4);
    const root = apt('/', aptTree({ [DEB]: good }, { 'main/binary-amd64/Packages.gz': cut }));
    assert.deepEqual((await get(root, IN_RELEASE, PACKAGES)).bytes, cut);
    assert.deepEqual((await get(root, DEB)).bytes, good);
    assert.match(proxy.daemon.log.join(), /nothing was learnt.*Packages.gz/);
    mirror.serve(`/${IN_RELEASE}`, other);
    assert.deepEqual((await get(root, IN_RELEASE)).bytes, other);
  });

  it('are learnt from indexes that may not be stored, and behind a redirector', async () => {
    await hold(good);
    const tree = aptTree({ [DEB]: good });
    const unstored = publish(mirror, '/unstored/', tree, {
      headers: { 'Cache-Control': 'no-store' },
    });
    assert.equal((await get(unstored, IN_RELEASE, PACKAGES, DEB)).word, 'digest-hit');
    const redirector = await startMirror();
    redirector.redirect('*', ({ url = '' }) => apt('/target/') + url.slice(1));
    await proxy.follow(redirector.url(`/${IN_RELEASE}`));
    assert.equal((await get(redirector.url('/'), DEB)).word, 'digest-hit');
  });

  it('stop being fetched when the daemon stops', async () => {
    const root = apt('/');
    mirror.serve(`/${PACKAGES}`, good, { gate: new Promise(() => undefined) });
    await get(root, IN_RELEASE);
    const waiting = get(root, DEB).catch(() => undefined);
    await mirror.asked(2);
    await proxy.daemon.restart();
    await waiting;
    assert.doesNotMatch(proxy.daemon.log.join(), /nothing was learnt/);
  });
});
