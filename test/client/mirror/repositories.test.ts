import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { seededBytes, sha256 } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';
import { startDaemon } from '../../support/daemon.js';
import type { Behaviour } from '../../support/mirror-file.js';
import {
  aptTree,
  DATABASE,
  IN_RELEASE,
  packagesIndex,
  pacmanTree,
  PRIMARY,
  REPOMD,
  repomd,
  rpmTree,
  SUITE,
  type Tree,
} from '../../support/repository.js';
import { differences, startUpstream, sync, type SyncOptions } from '../../support/tree.js';

const [one, two] = [seededBytes(1000, 1), seededBytes(1000, 2)];

async function scene(tree: Tree, index: string, how?: Behaviour) {
  const [daemon, upstream] = [await startDaemon(), await startUpstream(tree, how)];
  const directory = await tempDir();
  const run = (options?: SyncOptions) => sync(daemon, upstream.root + index, directory, options);
  const present = () => Object.keys(tree).filter((path) => existsSync(join(directory, path)));
  return { upstream, directory, run, present };
}

describe('choosing from a repository', () => {
  const packages: Tree = {};
  const indexes: Tree = {
    'main/source/Sources': Buffer.from(
      `Package: a\nDirectory: pool/source\nChecksums-Sha256:\n ${sha256(one)} 1000 a_1.dsc\n`,
    ),
  };
  for (const component of ['main', 'contrib']) {
    for (const arch of ['amd64', 'arm64', 'all']) {
      const own = { [`pool/${component}/p_${arch}.deb`]: seededBytes(99, component + arch) };
      Object.assign(packages, own);
      indexes[`${component}/binary-${arch}/Packages`] = packagesIndex(own);
      indexes[`${component}/Contents-${arch}.gz`] = gzipSync(component + arch);
    }
  }
  const suite = aptTree({ ...packages, 'pool/source/a_1.dsc': one }, indexes);

  it('asks for nothing of another architecture or component, nor for sources and Contents unless told', async () => {
    const { upstream, run, present } = await scene(suite, IN_RELEASE);
    const choice = { architectures: ['amd64'], components: ['main'] };
    const without = (pattern: RegExp) => Object.keys(suite).filter((path) => !pattern.test(path));
    await run({ choice });
    assert.deepEqual(present(), without(/arm64|contrib|source|Contents/));
    assert.ok(
      !upstream.server.requests.some(({ path }) => /arm64|contrib|source|Contents/.test(path)),
    );
    await run({ choice: { ...choice, sources: true, contents: true } });
    assert.deepEqual(present(), without(/arm64|contrib/));
  });

  it('warns while the directory has indexes that a forced run has dropped', async () => {
    const { run } = await scene(suite, IN_RELEASE);
    const warningsFor = async (...architectures: string[]) =>
      (await run({ choice: { architectures, components: ['main'] }, force: true })).warnings;
    assert.deepEqual(await warningsFor('amd64'), []);
    for (const warnings of [await warningsFor('arm64'), await warningsFor('arm64')])
      assert.match(warnings.join(), /earlier run chose dists.*main\/binary-amd64\/Packages, which/);
    assert.deepEqual(await warningsFor('amd64', 'arm64'), []);
  });

  it('does not take an index that has gained a compression for one that was left out', async () => {
    const plain = {
      'main/binary-amd64/Packages': packagesIndex({ 'a.deb': one }),
      'main/dep11/Components-amd64.yml': two,
    };
    const { run, upstream } = await scene(aptTree({ 'a.deb': one }, plain), IN_RELEASE);
    await run();
    upstream.tree = aptTree(
      { 'a.deb': one },
      { ...plain, 'main/dep11/Components-amd64.yml.gz': gzipSync(two) },
    );
    assert.deepEqual((await run()).warnings, []);
  });

  it('names what there is when a name is mistyped, and minds an index that its mirror lacks', async () => {
    const { upstream, run } = await scene(suite, IN_RELEASE);
    await assert.rejects(run({ choice: { architectures: ['x86_64'] } }), {
      code: 'no-match',
      hint: /amd64, arm64/,
    });
    await assert.rejects(run({ choice: { components: ['mian'] } }), { hint: /main, contrib/ });
    upstream.tree = { ...suite };
    delete upstream.tree[`${SUITE}main/binary-arm64/Packages`];
    await assert.rejects(run({ choice: { architectures: ['arm64'] } }), { code: 'no-source' });
    assert.match(
      (await run()).warnings.join(),
      /main\/binary-arm64\/Packages, which its mirror lacks/,
    );
  });

  it('goes by the architecture of each rpm, and takes a repository of nothing but sources', async () => {
    const ofArchitectures = (...names: string[]): Tree => {
      const tree = rpmTree(
        Object.fromEntries(names.map((name) => [`${name}.rpm`, seededBytes(9, name)])),
      );
      const xml = String(gunzipSync(tree[PRIMARY])).replace(
        /href="(\w+)\.rpm"\/>/g,
        '$&<arch>$1</arch>',
      );
      return { ...tree, [PRIMARY]: gzipSync(xml), [REPOMD]: repomd(gzipSync(xml)) };
    };
    const mixed = await scene(ofArchitectures('x86_64', 'i686', 'noarch', 'src'), REPOMD);
    await mixed.run({ choice: { architectures: ['x86_64'] } });
    assert.deepEqual(mixed.present(), ['x86_64.rpm', 'noarch.rpm', PRIMARY, REPOMD]);
    const { warnings } = await mixed.run({
      choice: { architectures: ['x86_64'] },
      include: ['i686*'],
    });
    assert.match(warnings.join(), /patterns leave none/);
    await assert.rejects(mixed.run({ choice: { architectures: ['amd64'] } }), { code: 'no-match' });
    const sources = await scene(ofArchitectures('src'), REPOMD);
    await sources.run();
    assert.deepEqual(sources.present(), ['src.rpm', PRIMARY, REPOMD]);
  });

  it('warns of an index that teaches nothing, on every run', async () => {
    const md5 = createHash('md5').update(one).digest('hex');
    const text = `Package: a\nFilename: a.deb\nMD5sum: ${md5}\n\nPackage: b\nFilename: b.deb\n`;
    const tree = aptTree({ 'a.deb': one }, { 'main/binary-amd64/Packages': Buffer.from(text) });
    const { run, directory } = await scene(tree, IN_RELEASE);
    for (const { warnings } of [await run(), await run()]) {
      assert.match(warnings.join(), /"b.deb" has no known hash.*lack of a SHA-256/);
    }
    assert.deepEqual(differences(directory, tree), []);
  });
});

describe('mirroring', () => {
  it("writes a pacman repository with those of its packages' signatures that exist", async () => {
    const tree = {
      ...(await pacmanTree({ 'a-1:1-1-any.pkg.tar.zst': one, 'b-1-1-any.pkg.tar.zst': two })),
      'a-1:1-1-any.pkg.tar.zst.sig': seededBytes(99, 3),
      'core.db.sig': seededBytes(99, 4),
      'core.files': seededBytes(99, 5),
    };
    const { upstream, directory, run } = await scene(tree, DATABASE);
    assert.equal((await run()).error, undefined);
    assert.deepEqual(differences(directory, tree), ['core.files']);
    upstream.server.requests.length = 0;
    await run();
    assert.ok(upstream.server.requests.every(({ path }) => path.includes(DATABASE)));
    await run({ choice: { contents: true } });
    assert.deepEqual(differences(directory, tree), []);
  });

  it('takes the signatures of packages, which no index lists, only from the mirror of the database', async () => {
    const tree = await pacmanTree({ 'a-1-1-any.pkg.tar.zst': one, 'b-1-1-any.pkg.tar.zst': two });
    const { directory, run } = await scene(tree, DATABASE);
    const faulty = await startUpstream({});
    faulty.server.handle('*', (_, response) => void response.writeHead(503).end());
    assert.equal((await run({ bases: [faulty.root] })).error, undefined);
    assert.deepEqual(differences(directory, tree), []);
    assert.ok(faulty.server.requests.every(({ path }) => !path.endsWith('.sig')));
  });

  it("sends the URL's query with every file, to no other mirror, and trusts no lifetime of the root index", async () => {
    const packagesOf = (seed: string): Tree =>
      Object.fromEntries([1, 2, 3, 4].map((n) => [`pool/${n}.deb`, seededBytes(99, seed + n)]));
    const how = { headers: { 'Cache-Control': 'max-age=3600' } };
    const { upstream, directory, run } = await scene(
      aptTree(packagesOf('a')),
      `${IN_RELEASE}?token=a/b`,
      how,
    );
    await run();
    upstream.tree = aptTree(packagesOf('b'));
    const other = await startUpstream(upstream.tree);
    await run({ bases: [other.root] });
    assert.deepEqual(differences(directory, upstream.tree), []);
    assert.ok(upstream.server.requests.every(({ target }) => target.endsWith('?token=a/b')));
    assert.ok(other.server.bytesSent > 0);
    assert.ok(other.server.requests.every(({ target }) => !target.includes('?')));
  });

  it('writes a repository whose server forbids storing it', async () => {
    const tree = rpmTree({ 'a.rpm': one });
    const { directory, run } = await scene(tree, REPOMD, {
      headers: { 'Cache-Control': 'no-store' },
    });
    await run();
    assert.deepEqual(differences(directory, tree), []);
  });

  it('checks packages against any hash that createrepo writes', async () => {
    const hex = createHash('sha224').update(one).digest('hex');
    const entry = `<name>a</name><checksum type="sha224">${hex}</checksum><location href="a.rpm"/>`;
    const primary = gzipSync(`<metadata><package>${entry}</package></metadata>`);
    const tree = { 'a.rpm': two, [PRIMARY]: primary, [REPOMD]: repomd(primary) };
    const { directory, run } = await scene(tree, REPOMD);
    assert.equal((await run()).error?.code, 'digest-mismatch');
    tree['a.rpm'] = one;
    await run();
    assert.deepEqual(differences(directory, tree), []);
  });

  it('writes a second tree from the cache alone, of the last generation that is complete', async () => {
    const tree = aptTree({ 'pool/a.deb': one });
    const [daemon, upstream] = [await startDaemon(), await startUpstream(tree)];
    const url = upstream.root + IN_RELEASE;
    await sync(daemon, url, await tempDir());
    upstream.tree = aptTree({ 'pool/b.deb': two });
    delete upstream.tree['pool/b.deb'];
    assert.ok((await sync(daemon, url, await tempDir())).error);
    await upstream.server.stop();
    const directory = await tempDir();
    await sync(daemon, url, directory, { offline: true });
    assert.deepEqual(differences(directory, tree), []);
    assert.deepEqual((await daemon.fetch(url, { offline: true })).bytes, tree[IN_RELEASE]);
  });
});
