import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { tempDir } from '../../support/cleanup.js';
import { startDaemon } from '../../support/daemon.js';
import {
  aptTree,
  DATABASE,
  IN_RELEASE,
  PACKAGES,
  packagesIndex,
  pacmanTree,
  release,
  REPOMD,
  rpmTree,
  SUITE,
  type Tree,
} from '../../support/repository.js';
import { keyringOf, pgpSigner, type PgpSigner } from '../../support/signing.js';
import { packagesAt, renamed, rpmsOf, suiteOf } from '../../support/suite.js';
import { differences, startUpstream, sync, type SyncOptions } from '../../support/tree.js';

const both = suiteOf({ amd64: ['a_1'], arm64: ['a_1'] }, 'Origin: One\n');
const next = suiteOf({ amd64: ['a_2', 'b_1'], arm64: ['a_2'] }, 'Origin: One\n');
const UPDATES = 'dists/updates/InRelease';

async function scene(tree: Tree, index = IN_RELEASE) {
  const [daemon, upstream] = [await startDaemon(), await startUpstream(tree)];
  const directory = await tempDir();
  const run = (options?: SyncOptions, url = upstream.root + index) =>
    sync(daemon, url, directory, { prunes: true, ...options });
  const refuses = (message: RegExp, options?: SyncOptions, url?: string) =>
    assert.rejects(run(options, url), { code: 'unsafe-update', message, hint: /--force/ });
  const lacks = (expected: Tree) => differences(directory, expected);
  const has = (path: string) => existsSync(join(directory, path));
  return { upstream, directory, run, refuses, lacks, has };
}

async function signed(tree: Tree, key: PgpSigner): Promise<Tree> {
  return { ...tree, [IN_RELEASE]: await key.clearSign(String(tree[IN_RELEASE])) };
}

describe("a mirror of a suite's Packages", () => {
  it('warns that apt needs the Release', async () => {
    const { run } = await scene(aptTree({ 'a.deb': Buffer.from('a') }), PACKAGES);
    assert.match((await run()).warnings.join(), /name dists\/\w+\/InRelease instead/);
  });
});

describe('what a mirrored tree remembers', () => {
  it('keeps each choice that a run leaves out, until --force', async () => {
    const { upstream, run, has } = await scene(both);
    await run({ choice: { architectures: ['amd64'] }, exclude: ['b_*'] });
    upstream.tree = next;
    const held = () =>
      ['a_2_amd64', 'a_2_arm64', 'b_1_amd64'].map((name) => has(`pool/${name}.deb`));
    assert.deepEqual((await run()).remembered, ['--arch amd64', "--exclude 'b_*'"]);
    assert.deepEqual(held(), [true, false, false]);
    await run({ choice: { architectures: ['amd64', 'arm64'] } });
    assert.deepEqual(held(), [true, true, false]);
    await run({ force: true });
    assert.deepEqual(held(), [true, true, true]);
  });

  it('keeps its keys, for a new suite too, and gives up none unasked', async () => {
    const [key, spare, later] = [await pgpSigner(), await pgpSigner(), await pgpSigner()];
    const { upstream, run, refuses } = await scene(await signed(both, key));
    await run();
    await run({ keyring: await keyringOf(key, spare) });
    upstream.tree = { ...(await signed(next, later)), ...renamed(next, 'updates') };
    await assert.rejects(run(), { code: 'bad-signature', hint: /keeps the keys/ });
    await assert.rejects(run({}, upstream.root + UPDATES), { code: 'no-signature' });
    await refuses(new RegExp(spare.id), { keyring: await keyringOf(key) });
    await refuses(new RegExp(key.id), { keyring: await keyringOf(spare, later) });
    await run({ keyring: await keyringOf(key, later) });
    assert.equal((await run()).suites[0].signedBy, later.id);
    assert.match((await run({ force: true })).warnings.join(), /drops the keys/);
  });

  it('keeps what a failed run chose and fetched, while another suite is pruned', async () => {
    const { upstream, directory, run, has } = await scene({ ...both, ...renamed(next, 'updates') });
    delete upstream.tree['pool/b_1_amd64.deb'];
    const url = upstream.root + UPDATES;
    assert.ok((await run({ choice: { architectures: ['amd64'] } }, url)).error);
    await run();
    assert.ok(has('pool/a_2_amd64.deb'));
    assert.deepEqual((await run({}, url)).remembered, ['--arch amd64']);
    rmSync(join(directory, dirname(UPDATES)), { recursive: true });
    await run();
    assert.ok(!has('pool/a_2_amd64.deb'));
  });
});

describe('an update that would harm a mirrored tree', () => {
  const rpms = rpmsOf(['a-1-1.x86_64.rpm', 'a-1-1.i686.rpm']);
  const { [IN_RELEASE]: Release, ...unsigned } = both;
  const dated = (date: string) =>
    suiteOf({ amd64: ['a_2'], arm64: ['a_2'] }, `Origin: One\nDate: ${date}\n`);
  const cases: [string, Tree, Tree, RegExp, string?][] = [
    [
      'one empty index',
      both,
      suiteOf({ amd64: ['a_1'], arm64: [] }, 'Origin: One\n'),
      /arm64.* lists no packages/,
    ],
    ['an empty rpm index', rpms, rpmsOf([]), /lists no packages/, REPOMD],
    [
      'an architecture less',
      both,
      suiteOf({ amd64: ['a_1'] }, 'Origin: One\n'),
      /arm64.* would drop/,
    ],
    ['an rpm architecture less', rpms, rpmsOf(['a-1-1.x86_64.rpm']), /i686.* would drop/, REPOMD],
    ['another Origin', both, suiteOf({ amd64: ['a_1'] }, 'Origin: Two\n'), /"Two".*"One"/],
    ['a date in the future', both, dated('1 Jan 2999'), /in the future/],
    ['no signature', both, { ...unsigned, [`${SUITE}Release`]: Release }, /has no signature/],
    [
      'a path outside the root',
      rpms,
      rpmsOf(['b-1-1.x86_64.rpm', '../../noarch/c-1-1.noarch.rpm']),
      /outside the repository/,
      REPOMD,
    ],
  ];
  for (const [name, before, after, message, index] of cases) {
    it(`is refused for ${name}, and taken with --force`, async () => {
      const { upstream, run, refuses, lacks } = await scene(before, index);
      await run();
      upstream.tree = after;
      await refuses(message);
      assert.deepEqual(lacks(before), []);
      await run({ force: true });
      assert.deepEqual(
        lacks(after).filter((path) => !path.startsWith('../')),
        [],
      );
    });
  }

  it('is refused for an emptied pacman database, but not for an index that was always empty', async () => {
    const pacman = await scene(await pacmanTree(packagesAt(['a-1-1-any.pkg.tar.zst'])), DATABASE);
    await pacman.run();
    pacman.upstream.tree = await pacmanTree({});
    await pacman.refuses(/lists no packages/);
    const { upstream, run, lacks } = await scene(suiteOf({ amd64: ['a_1'], arm64: [] }));
    await run();
    upstream.tree = suiteOf({ amd64: ['a_2'], arm64: [] });
    await run();
    assert.deepEqual(lacks(upstream.tree), []);
  });

  it('is refused for fewer architectures than the last run chose', async () => {
    for (const [tree, index, arch] of [
      [both, IN_RELEASE, 'amd64'],
      [rpms, REPOMD, 'x86_64'],
    ] as const) {
      const { run, refuses } = await scene(tree, index);
      await run();
      await refuses(/would drop/, { choice: { architectures: [arch] } });
    }
  });

  it('takes a good root index after one that was dated in the future', async () => {
    const { upstream, run, lacks } = await scene(dated('1 Jan 2999'));
    await run({ force: true });
    upstream.tree = dated('1 Jan 2024');
    await run();
    assert.deepEqual(lacks(upstream.tree), []);
  });

  it('tells another mirror from another repository by its packages', async () => {
    const { run, refuses, lacks } = await scene(rpmsOf(['a-1-1.noarch.rpm']), REPOMD);
    const at = async (tree: Tree) => (await startUpstream(tree)).root + REPOMD;
    await run();
    await refuses(/another repository/, {}, await at(rpmsOf(['b-1-1.noarch.rpm'])));
    await refuses(/another repository/, {}, await at(rpmsOf(['a-1-1.noarch.rpm'], 'rebuilt')));
    await run({}, await at(rpmsOf(['a-2-1.noarch.rpm'])));
    assert.deepEqual(lacks(rpmsOf(['a-2-1.noarch.rpm'])), []);
  });

  it("does not replace another suite's package with that of another repository", async () => {
    const { run, refuses, lacks } = await scene(both);
    await run();
    const other = renamed(aptTree(packagesAt(['pool/a_1_amd64.deb'], 'rebuilt')), 'updates');
    await refuses(/with other bytes/, {}, (await startUpstream(other)).root + UPDATES);
    assert.deepEqual(lacks(both), []);
  });

  for (const [flaw, line] of [
    ['no', 'X: y'],
    ['a damaged', 'SHA256: 12'],
  ]) {
    it(`keeps a package that the index now lists with ${flaw} hash`, async () => {
      const packages = packagesAt(['pool/a.deb', 'pool/b.deb']);
      const { upstream, run, lacks } = await scene(aptTree(packages));
      await run();
      const index = String(packagesIndex(packages)).replace(/^SHA256.*/m, line);
      upstream.tree = aptTree(packages, { 'main/binary-amd64/Packages.gz': gzipSync(index) });
      await run();
      await run();
      assert.deepEqual(lacks(upstream.tree), []);
    });
  }

  it('writes no tree that lacks what its clients would ask for', async () => {
    const { upstream, run, refuses, has } = await scene(
      rpmsOf(['a-1-1.noarch.rpm', '../../b-1-1.noarch.rpm']),
      REPOMD,
    );
    const { tree } = upstream;
    await refuses(/outside the repository/);
    await refuses(/no package/, { include: ['typo*'] });
    upstream.tree = rpmTree(packagesAt(['a.rpm']), upstream.root);
    await refuses(/xml:base/);
    const filelists = `<data type="filelists"><checksum type="sha256">${'0'.repeat(64)}</checksum><location href="../f.xml"/></data>`;
    upstream.tree = {
      ...rpms,
      [REPOMD]: Buffer.from(String(rpms[REPOMD]).replace('<data', `${filelists}$&`)),
    };
    await refuses(/f\.xml.* is outside/);
    assert.ok(!has(REPOMD));
    upstream.tree = tree;
    await run({ exclude: ['b-*'] });
    assert.ok(has(REPOMD));
  });

  it('does not leave out a package that a signed index gives only a weak hash', async () => {
    const key = await pgpSigner();
    const text = `Package: a\nFilename: a.deb\nSHA1: ${createHash('sha1').digest('hex')}\n`;
    const tree = aptTree({}, { 'main/binary-amd64/Packages': Buffer.from(text) });
    const { refuses } = await scene(await signed(tree, key));
    await refuses(/can be forged/, { keyring: await keyringOf(key) });
  });

  it("leaves no index of another tool's that contradicts the root index", async () => {
    const stem = 'main/binary-amd64/Packages';
    const plain = packagesIndex(packagesAt(['a.deb']));
    const tree = aptTree(packagesAt(['a.deb']), { [stem]: plain, [`${stem}.gz`]: gzipSync(plain) });
    const { directory, run, refuses, has } = await scene(tree);
    mkdirSync(dirname(join(directory, SUITE, stem)), { recursive: true });
    writeFileSync(join(directory, SUITE, stem), 'of last year');
    await refuses(/from another tool/);
    await run({ force: true });
    assert.deepEqual([has(SUITE + stem), has(IN_RELEASE)], [false, true]);
  });

  it('gives a package the path at which a flat index sends apt to look for it', async () => {
    const listed = packagesAt(['pub/a.deb']);
    const Packages = packagesIndex(listed);
    const tree = { 'a.deb': listed['pub/a.deb'], Packages, Release: release({ Packages }) };
    const { run, lacks } = await scene(tree, 'Release');
    await run();
    await run();
    assert.deepEqual(lacks({ ...tree, ...listed }), []);
  });
});

describe('a tree that version 0.1.0 wrote', () => {
  async function oldScene(name: string, tree: Tree, index?: string) {
    const made = await scene(tree, index);
    cpSync(new URL(`../../fixtures/trees/${name}`, import.meta.url), made.directory, {
      recursive: true,
    });
    return made;
  }

  it('opens whole, and keeps its choice and its publisher', async () => {
    const { upstream, run, refuses, has } = await oldScene('apt', suiteOf({ amd64: ['a_1'] }));
    await refuses(/names no publisher/);
    upstream.tree = both;
    const { added, kept, removed, remembered } = await run();
    assert.deepEqual(
      [added.length, kept.length, removed, remembered],
      [0, 3, [], ['--arch amd64']],
    );
    upstream.tree = next;
    await run();
    assert.deepEqual(
      ['a_1_amd64', 'a_2_amd64', 'a_2_arm64'].map((name) => has(`pool/${name}.deb`)),
      [false, true, false],
    );
  });

  it('keeps its choice among rpms', async () => {
    const { upstream, run, refuses } = await oldScene('rpm', rpmsOf(['b-1-1.x86_64.rpm']), REPOMD);
    await refuses(/another repository/);
    upstream.tree = rpmsOf(['a-1-1.x86_64.rpm', 'a-1-1.i686.rpm']);
    await refuses(/x86_64.* would drop/, { choice: { architectures: ['i686'] } });
    assert.deepEqual((await run()).remembered, ['--arch x86_64']);
  });

  it('asks once for the keys that it was mirrored with', async () => {
    const key = await pgpSigner();
    const { run, refuses } = await oldScene('signed', await signed(next, key));
    await refuses(/mirrored with --keyring/);
    await run({ keyring: await keyringOf(key) });
    assert.deepEqual((await run()).remembered, ['--arch amd64', '--keyring']);
  });
});
