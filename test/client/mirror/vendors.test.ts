import assert from 'node:assert/strict';
import { existsSync, rmSync } from 'node:fs';
import { join, posix } from 'node:path';
import { gzipSync } from 'node:zlib';
import { seededBytes } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';
import { startDaemon } from '../../support/daemon.js';
import {
  aptTree,
  IN_RELEASE,
  packagesIndex,
  release,
  REPOMD,
  rpmTree,
  SUITE,
  type Tree,
} from '../../support/repository.js';
import { packagesAt, renamed, suiteOf } from '../../support/suite.js';
import { differences, startUpstream, sync, type SyncOptions } from '../../support/tree.js';

const [one, two] = [seededBytes(1000, 1), seededBytes(2000, 2)];
const INDEX = 'main/binary-amd64/Packages';

function under(directory: string, tree: Tree): Tree {
  return Object.fromEntries(
    Object.entries(tree).map(([path, bytes]) => [posix.join(directory, path), bytes]),
  );
}

async function scene(tree: Tree, ...indexes: string[]) {
  const [daemon, upstream, directory] = [
    await startDaemon(),
    await startUpstream(tree),
    await tempDir(),
  ];
  const run = (options?: SyncOptions, paths = indexes) =>
    sync(
      daemon,
      paths.map((path) => upstream.root + path),
      directory,
      { prunes: true, ...options },
    );
  const lacks = (expected = upstream.tree) => differences(directory, expected);
  return { daemon, upstream, directory, run, lacks };
}

describe("mirroring a vendor's layout", () => {
  const ofArch = (arch: string, version = 1) =>
    under(arch, rpmTree(packagesAt([`a-${version}.${arch}.rpm`, '../noarch/b-1.noarch.rpm'])));

  it('stands for the common parent if packages lie above the index, and keeps its choices there', async () => {
    const { upstream, directory, run, lacks } = await scene(
      { ...ofArch('x86_64'), ...ofArch('aarch64') },
      `x86_64/${REPOMD}`,
    );
    const { suites } = await run({ exclude: ['a-2*'] });
    assert.equal(suites[0].root, join(directory, 'x86_64/'));
    await run({}, [`aarch64/${REPOMD}`]);
    assert.deepEqual(lacks(), []);
    assert.deepEqual((await run()).added, []);
    upstream.tree = ofArch('x86_64', 2);
    await run();
    assert.deepEqual(lacks(), ['x86_64/a-2.x86_64.rpm']);
    assert.deepEqual(lacks(ofArch('aarch64')), []);
  });

  it('moves the root of an existing tree only with --force', async () => {
    const before = rpmTree(packagesAt(['a-1.x86_64.rpm']));
    const { upstream, run, lacks } = await scene(under('x86_64', before), `x86_64/${REPOMD}`);
    await run();
    upstream.tree = ofArch('x86_64');
    await assert.rejects(run(), { code: 'unsafe-update', message: /would move to x86_64/ });
    assert.deepEqual(lacks(before), []);
    await run({ force: true });
    assert.deepEqual([lacks(), lacks(before)], [[], Object.keys(before)]);
  });

  it("finds a flat repository's packages where its sources line would", async () => {
    const files = { 'files/a.deb': one };
    const Packages = packagesIndex(files);
    const tree = { ...files, ...under('apt/stable', { Packages, Release: release({ Packages }) }) };
    const { daemon, upstream, run, lacks } = await scene(tree, 'apt/stable/Release');
    for (const { suites } of [await run(), await run()])
      assert.equal(suites[0].flatDirectory, 'apt/stable/');
    assert.deepEqual(lacks(), []);
    for (const offline of [false, true]) {
      const second = await tempDir();
      await sync(daemon, `${upstream.root}apt/stable/Release`, second, { offline });
      assert.deepEqual(differences(second, tree), []);
    }
  });

  const flatIn = (directory: string, files: Tree) => {
    const Packages = packagesIndex(files);
    return under(directory, { Packages, Release: release({ Packages }) });
  };

  it('looks whether a path that begins with the name of a flat directory starts there or above', async () => {
    const files = { 'binary-amd64/a.deb': one };
    const own = { ...flatIn('.', files), ...files };
    const inside = await scene(under('binary-amd64', own), 'binary-amd64/Release');
    await inside.run();
    assert.deepEqual(inside.lacks(own), []);
    const above = await scene({ ...flatIn('binary-amd64', files), ...files });
    const directory = join(above.directory, 'binary-amd64');
    await sync(above.daemon, `${above.upstream.root}binary-amd64/Release`, directory);
    assert.deepEqual(differences(directory, own), []);
  });

  it('gives a flat tree that works when the packages above the index are left out', async () => {
    const files = { 'pool/b.deb': two, 'binary/a.deb': one };
    const { run, lacks } = await scene({ ...flatIn('binary', files), ...files }, 'binary/Release');
    await run({ exclude: ['b.deb'] });
    assert.deepEqual(lacks({ ...flatIn('.', files), ...files }), ['pool/b.deb']);
  });

  it('does not tell cron of the dead mirrors of a list', async () => {
    const { upstream, run } = await scene(under('os', rpmTree({ 'a.rpm': one })), 'list');
    upstream.tree.list = Buffer.from(`${upstream.root}gone/\n${upstream.root}os/\n`);
    const { added, warnings, repeated } = await run();
    assert.match(warnings.join(), /passed over a mirror/);
    assert.deepEqual(repeated, [...warnings, ...added.flatMap((file) => file.warnings)]);
  });

  it("does not update a Packages under the tree's old Release", async () => {
    const flat = (files: Tree) => ({ ...flatIn('.', files), ...files });
    const { upstream, directory, run, lacks } = await scene(flat({ 'a.deb': one }), 'Release');
    await run();
    upstream.tree = flat({ 'b.deb': two });
    await assert.rejects(run({}, ['Packages']), { code: 'unsafe-update', message: /Release/ });
    assert.deepEqual(lacks(flat({ 'a.deb': one })), []);
    rmSync(join(directory, 'Release'));
    // The first daemon goes by the old Release for a few minutes more.
    await sync(await startDaemon(), `${upstream.root}Packages`, directory);
    assert.deepEqual(lacks(), ['Release']);
  });

  it('names the Packages if a Release lists nothing', async () => {
    const { run } = await scene({ Release: Buffer.from('Origin: Example\n') }, 'Release');
    await assert.rejects(run(), { code: 'bad-input', hint: /URL of its Packages/ });
  });

  it('takes a Packages without a Release, in whichever compression there is', async () => {
    const flat = (files: Tree) => ({ ...files, 'Packages.gz': gzipSync(packagesIndex(files)) });
    const { upstream, directory, run, lacks } = await scene(flat({ 'a.deb': one }), 'Packages');
    await run();
    upstream.tree = flat({ 'b.deb': two });
    await run({}, ['Packages.gz']);
    assert.deepEqual([lacks(), existsSync(join(directory, 'a.deb'))], [[], false]);
    upstream.tree = flat({});
    await assert.rejects(run(), { message: /lists no packages/ });
  });

  it('follows a mirror list, and stays in place when that leads to another directory', async () => {
    const { upstream, run, lacks } = await scene({}, 'mirror.list');
    const at = (guid: string) =>
      under(`${guid}/x86_64`, rpmTree({ [`../../blobs/p-${guid}.rpm`]: one }));
    for (const guid of ['1', '2']) {
      const list = `\ufeff# near you\r\nftp://example.org/\r\n${upstream.root}gone/\r\n${upstream.root}${guid}/$basearch\r\n`;
      upstream.tree = { ...at(guid), 'mirror.list': Buffer.from(list) };
      await run({ choice: { architectures: ['x86_64'] } });
    }
    assert.deepEqual(lacks(under('1/x86_64', rpmTree({ '../../blobs/p-2.rpm': one }))), []);
    upstream.tree['mirror.list'] = Buffer.from(`${upstream.root}2/$basearch`);
    await assert.rejects(run({ force: true }), { message: /have \$basearch/, hint: /--arch/ });
  });
});

describe('mirroring several suites in one run', () => {
  it('counts a shared package once, and updates the others if one is refused', async () => {
    const both = (names: string[]) => ({
      ...suiteOf({ amd64: ['a_1'] }),
      ...renamed(suiteOf({ amd64: names }), 'updates'),
    });
    const { upstream, run, lacks } = await scene(
      both(['a_1', 'b_1']),
      IN_RELEASE,
      'dists/updates/InRelease',
    );
    for (const { added, kept } of [await run({ dryRun: true }), await run()])
      assert.deepEqual([added.length, kept.length], [6, 0]);
    upstream.tree = { ...both(['b_2']), ...suiteOf({ amd64: [] }) };
    const { errors, removed } = await run();
    assert.deepEqual(
      errors.map(({ code, suite }) => [code, suite]),
      [['unsafe-update', IN_RELEASE]],
    );
    assert.deepEqual([lacks(both(['b_2'])), removed.length], [[], 1]);
  });

  it('gives each rpm repository its own directory below their common parent', async () => {
    const tree = {
      ...under('base/os', rpmTree({ 'a.rpm': one })),
      ...under('apps/os', rpmTree({ 'a.rpm': two })),
    };
    const { run, lacks } = await scene(tree, `base/os/${REPOMD}`, `apps/os/${REPOMD}`);
    await run();
    assert.deepEqual([(await run({}, [`apps/os/${REPOMD}`])).added, lacks()], [[], []]);
  });

  it('goes on updating a repository where it is when another joins the run', async () => {
    const [base, apps] = [rpmTree({ 'a.rpm': one }), under('apps', rpmTree({ 'a.rpm': two }))];
    const { upstream, run, lacks } = await scene(under('base', base), `base/${REPOMD}`);
    await run();
    const next = rpmTree({ 'b.rpm': one });
    upstream.tree = { ...under('base', next), ...apps };
    await run({}, [`base/${REPOMD}`, `apps/${REPOMD}`]);
    assert.deepEqual(lacks({ ...next, ...apps }), []);
  });
});

describe("mirroring upstream's mistakes", () => {
  it('takes the file that the server has for a path that is listed twice, and then keeps it', async () => {
    const entries = (...all: Tree[]) => ({
      [INDEX]: Buffer.from(all.map(packagesIndex).join('\n')),
    });
    const twice = [{ 'a.deb': one }, { 'a.deb': two }];
    const { upstream, run, lacks } = await scene(aptTree({ 'a.deb': one }), IN_RELEASE);
    await run();
    upstream.tree = aptTree({ 'a.deb': seededBytes(1000, 3) }, entries(...twice));
    assert.match((await run()).error?.code ?? '', /mismatch/);
    upstream.tree['a.deb'] = two;
    await run();
    assert.deepEqual(lacks(), []);
    upstream.tree = aptTree({ 'a.deb': two, 'b.deb': one }, entries(...twice, { 'b.deb': one }));
    assert.deepEqual(
      (await run()).kept.map(({ name }) => name),
      ['a.deb'],
    );
  });

  it('takes a file that is listed twice with one hash, and once with a wrong size', async () => {
    const entry = String(packagesIndex({ 'a.deb': one }));
    const index = Buffer.from(`${entry.replace('Size: 1000', 'Size: 5')}\n${entry}`);
    const { run, lacks } = await scene(aptTree({ 'a.deb': one }, { [INDEX]: index }), IN_RELEASE);
    assert.deepEqual([(await run()).errors, lacks()], [[], []]);
  });

  it('goes on without a lost package or a wrong optional index only if told to, and takes them when they are back', async () => {
    const files = { 'a.deb': one, 'lost.deb': two };
    const translation = 'main/i18n/Translation-en';
    const whole = aptTree(
      files,
      { [INDEX]: packagesIndex(files), [translation]: seededBytes(500, 3) },
      'Acquire-By-Hash: yes\n',
    );
    const { upstream, run, lacks } = await scene(
      { ...whole, [SUITE + translation]: two },
      IN_RELEASE,
    );
    delete upstream.tree['lost.deb'];
    assert.match((await run()).error?.hint ?? '', /--allow-missing/);
    const first = await run({ choice: { allowMissing: true } });
    assert.deepEqual([first.errors, first.warnings.length, first.repeated], [[], 2, []]);
    assert.deepEqual(lacks(whole), ['lost.deb', SUITE + translation]);
    assert.deepEqual((await run()).repeated, first.warnings);
    upstream.tree = whole;
    assert.deepEqual([(await run()).warnings, lacks()], [[], []]);
  });

  it('does not take the loss of every package for that', async () => {
    const { upstream, run, lacks } = await scene(aptTree({ 'a.deb': one }), IN_RELEASE);
    delete upstream.tree['a.deb'];
    assert.ok((await run({ choice: { allowMissing: true } })).error);
    assert.ok(lacks().includes(IN_RELEASE));
  });
});
