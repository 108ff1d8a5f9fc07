import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { listRepository } from '../../../src/client/mirror/listing.js';
import { specOf, type ListRequest } from '../../../src/protocol/repository.js';
import { seededBytes, sha256 } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';
import { startDaemon } from '../../support/daemon.js';
import { startMirror } from '../../support/mirror.js';
import { sendFile } from '../../support/mirror-file.js';
import {
  aptTree,
  IN_RELEASE,
  PACKAGES,
  packagesIndex,
  PRIMARY,
  publish,
  release,
  REPOMD,
  rpmMetalink,
  rpmTree,
  SUITE,
} from '../../support/repository.js';
import { clientOf } from '../../support/tree.js';

const [one, two] = [seededBytes(1000, 1), seededBytes(2000, 2)];

async function walk(url: string, options: Partial<ListRequest> = {}) {
  const client = clientOf(await startDaemon());
  const request = { url, tree: await tempDir(), bases: [], include: [], exclude: [], complete: [] };
  const { generation, files } = await listRepository(client, { ...request, ...options });
  return Array.from(files, (file) => ({ ...file, spec: specOf(generation, file) }));
}

const pathsOf = (files: { path: string }[]) => files.map(({ path }) => path);

describe('walking a repository', () => {
  it('yields the signatures and the forms of each index that exist, and the wanted packages', async () => {
    const packages = { 'pool/a+b.deb': one, 'pool/unwanted.deb': two };
    const plain = packagesIndex(packages);
    const tree = aptTree(packages, {
      'main/binary-amd64/Packages': plain,
      'main/binary-amd64/Packages.gz': gzipSync(plain),
      'main/binary-s390x/Packages': Buffer.from('not mirrored'),
      'main/i18n/Translation-en.xz': Buffer.from('not mirrored either'),
      'main/i18n/Translation-en.gz': gzipSync(''),
      'main/Contents-amd64.gz': gzipSync('large'),
    });
    delete tree[`${SUITE}main/binary-s390x/Packages`];
    delete tree[`${SUITE}main/i18n/Translation-en.xz`];
    const root = publish(await startMirror(), '/debian/', {
      ...tree,
      [`${SUITE}Release.gpg`]: one,
    });
    const files = await walk(root + IN_RELEASE, { exclude: ['**/unwanted.deb'] });
    const translation = `${SUITE}main/i18n/Translation-en.gz`;
    assert.deepEqual(pathsOf(files), [
      IN_RELEASE,
      `${SUITE}Release.gpg`,
      PACKAGES,
      translation,
      'pool/a+b.deb',
    ]);
    assert.equal(files[4].spec.url, `${root}pool/a%2Bb.deb`);
    assert.equal(files[4].spec.claims?.[0].hex, sha256(one));
  });

  it('leaves out the forms and the names by hash that do not exist, with several mirrors too', async () => {
    const translation = 'main/i18n/Translation-en';
    const indexes = {
      'main/binary-amd64/Packages.gz': gzipSync(packagesIndex({ 'pool/a.deb': one })),
      [`${translation}.xz`]: one,
      [`${translation}.gz`]: two,
    };
    const tree = aptTree({}, indexes, 'Acquire-By-Hash: yes\n');
    delete tree[`${SUITE}${translation}.xz`];
    const mirror = await startMirror();
    const [root, base] = ['/a/', '/b/'].map((path) => publish(mirror, path, tree));
    const files = await walk(root + IN_RELEASE, { bases: [base] });
    assert.deepEqual(
      files.map(({ spec }) => spec.url),
      [IN_RELEASE, PACKAGES, `${SUITE}${translation}.gz`, 'pool/a.deb'].map((path) => root + path),
    );
  });

  it('takes an index from the mirror that has it, and asks one that is down only once', async () => {
    const indexes = {
      'main/binary-amd64/Packages.gz': gzipSync(packagesIndex({ 'pool/a.deb': one })),
      'main/binary-s390x/Packages': one,
    };
    const { [IN_RELEASE]: inRelease, [PACKAGES]: packages } = aptTree({}, indexes);
    const [mirror, down] = [await startMirror(), await startMirror()];
    down.handle('*', () => undefined);
    const root = publish(mirror, '/a/', { [IN_RELEASE]: inRelease });
    const bases = [publish(mirror, '/b/', { [PACKAGES]: packages }), down.url('/')];
    const files = await walk(root + IN_RELEASE, { bases, network: { idleTimeoutMs: 500 } });
    assert.deepEqual(pathsOf(files), [IN_RELEASE, PACKAGES, 'pool/a.deb']);
    assert.equal(down.requests.filter(({ path }) => path.includes('s390x')).length, 1);
  });

  it('does not take a page that a further mirror sends for any path for an index', async () => {
    const lacking = ['main/binary-s390x/Packages', 'main/i18n/Translation-en.gz'];
    const indexes = {
      'main/binary-amd64/Packages.gz': gzipSync(packagesIndex({ 'pool/a.deb': one })),
      ...Object.fromEntries(lacking.map((path) => [path, two])),
    };
    const { [IN_RELEASE]: inRelease, [PACKAGES]: packages } = aptTree({}, indexes);
    const [mirror, portal] = [await startMirror(), await startMirror()];
    portal.handle('*', (_, response) => void response.end('<html>Welcome</html>'));
    const root = publish(mirror, '/a/', { [IN_RELEASE]: inRelease });
    const bases = [portal.url('/'), publish(mirror, '/b/', { [PACKAGES]: packages })];
    const files = await walk(root + IN_RELEASE, { bases });
    assert.deepEqual(pathsOf(files), [IN_RELEASE, PACKAGES, 'pool/a.deb']);
  });

  it('says to check the URL if there is no root index, of whatever format', async () => {
    const root = (await startMirror()).url('/');
    for (const path of [`${IN_RELEASE}?token=secret`, REPOMD, 'core.db'])
      await assert.rejects(walk(root + path), { code: 'http-status', hint: 'Check the URL.' });
  });

  it('goes on to a further mirror when the first lacks the repository', async () => {
    const mirror = await startMirror();
    const root = publish(mirror, '/second/', aptTree({ 'pool/a.deb': one }));
    const files = await walk(mirror.url(`/first/${IN_RELEASE}`), { bases: [root.slice(0, -1)] });
    const { url, userMirrors } = files.at(-1)!.spec;
    assert.deepEqual([url, userMirrors], [`${root}pool/a.deb`, [mirror.url('/first/pool/a.deb')]]);
  });

  it('gives all of a long index in its order, and the cache learns the same', async () => {
    const paths = Array.from({ length: 9000 }, (_, number) => `pool/p${number}.deb`);
    const tree = aptTree(Object.fromEntries(paths.map((path) => [path, Buffer.from(path)])));
    const [daemon, mirror] = [await startDaemon(), await startMirror()];
    const indexes = { [IN_RELEASE]: tree[IN_RELEASE], [PACKAGES]: tree[PACKAGES] };
    const root = publish(mirror, '/', indexes);
    const request = { tree: await tempDir(), bases: [], include: [], exclude: [], complete: [] };
    const { files } = await listRepository(clientOf(daemon), {
      ...request,
      url: root + IN_RELEASE,
    });
    assert.deepEqual(pathsOf([...files]), [IN_RELEASE, PACKAGES, ...paths]);
    for (const path of paths.filter((_, number) => number % 1000 === 999)) {
      const { error } = await daemon.fetch(
        mirror.serve(`/${path}`, Buffer.from(path.toUpperCase())),
      );
      assert.equal(error?.code, 'digest-mismatch');
    }
  });

  it('passes over a silent mirror, but asks a faulty one again if no other will do', async () => {
    const [silent, mirror] = [await startMirror(), await startMirror()];
    silent.handle('*', () => undefined);
    const tree = aptTree({ 'pool/a.deb': one });
    const root = publish(mirror, '/', tree);
    const network = { idleTimeoutMs: 200 };
    const files = await walk(silent.url(`/${IN_RELEASE}`), { bases: [root], network });
    assert.deepEqual([files.at(-1)!.spec.url, silent.requests.length], [`${root}pool/a.deb`, 1]);

    let asked = 0;
    mirror.handle(`/${IN_RELEASE}`, (request, response) =>
      sendFile(request, response, tree[IN_RELEASE], ++asked === 1 ? { status: 503 } : {}),
    );
    assert.equal((await walk(root + IN_RELEASE, { bases: [mirror.url('/gone/')] })).length, 3);
  });

  it('finds the packages of a flat repository that lists them with its directory', async () => {
    const Packages = packagesIndex({ 'extra/a.deb': one, './b.deb': two });
    const root = publish(await startMirror(), '/repo/extra/', {
      Packages,
      Release: release({ Packages }),
    });
    const files = await walk(`${root}Release`);
    assert.deepEqual(
      files.map(({ spec }) => spec.url),
      ['Release', 'Packages', 'a.deb', 'b.deb'].map((name) => root + name),
    );
  });

  it("passes over a mirror that contradicts the metalink, and gives no mirror the user's login", async () => {
    const [redirector, mirror] = [await startMirror(), await startMirror()];
    const tree = rpmTree({ 'a.rpm': one });
    const roots = [
      publish(mirror, '/old/', rpmTree({ 'a.rpm': two })),
      publish(mirror, '/new/', tree),
    ];
    const url = redirector.serve('/metalink', rpmMetalink(tree[REPOMD], roots));
    const files = await walk(`${url}?repo=x`, { network: { user: 'name:secret' } });
    assert.deepEqual(pathsOf(files), [REPOMD, PRIMARY, 'a.rpm']);
    assert.equal(files[2].spec.claims?.[0].hex, sha256(one));
    assert.ok(files.every(({ spec }) => !spec.url && spec.mirrors?.[0].url.startsWith(roots[1])));
    assert.ok(mirror.requests.every(({ headers }) => !headers.authorization));
  });

  it('names the cause when the URL is no repository, or its index is corrupt', async () => {
    const mirror = await startMirror();
    await assert.rejects(walk(mirror.serve('/index.html', one)), {
      code: 'bad-input',
      message: /not a root index/,
    });
    for (const [given, meant] of [
      ['/debian', '/debian/dists/SUITE/InRelease'],
      ['/debian/dists/stable/main?token=x', '/debian/dists/stable/InRelease'],
      ['/os/repodata/', '/os/repodata/repomd.xml'],
    ]) {
      await assert.rejects(walk(mirror.url(given)), { hint: new RegExp(mirror.url(meant)) });
    }
    for (const file of [
      mirror.serve('/conda/repodata.json', one),
      mirror.serve('/index', one),
      mirror.url('/gone.json'),
    ])
      await assert.rejects(walk(file), { hint: /^(?!.*http:)/ });
    const cut = gzipSync(packagesIndex({ 'pool/a.deb': one })).subarray(0, -9);
    const root = publish(mirror, '/', aptTree({}, { 'main/binary-amd64/Packages.gz': cut }));
    await assert.rejects(walk(root + IN_RELEASE), {
      code: 'bad-input',
      message: /Packages.gz.*gzip/,
    });
  });
});
