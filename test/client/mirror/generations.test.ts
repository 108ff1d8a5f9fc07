import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { seededBytes } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';
import { startDaemon } from '../../support/daemon.js';
import { gate } from '../../support/mirror.js';
import {
  aptTree,
  IN_RELEASE,
  PACKAGES,
  packagesIndex,
  SUITE,
  type Tree,
} from '../../support/repository.js';
import { differences, startUpstream, sync, type SyncOptions } from '../../support/tree.js';

const [one, two, three] = [1, 2, 3].map((seed) => seededBytes(1000, seed));
const [A, B, C] = ['pool/a/a.deb', 'pool/b/b.deb', 'pool/c/c.deb'];

function generation(day: number, packages: Tree, fields = ''): Tree {
  const date = new Date(Date.UTC(2024, 0, day)).toUTCString();
  return aptTree(packages, undefined, `Date: ${date}\nAcquire-By-Hash: yes\n${fields}`);
}

function byHash(tree: Tree): Tree {
  const pathOf = (bits: number): string =>
    `${SUITE}main/binary-amd64/by-hash/SHA${bits}/${createHash(`sha${bits}`).update(tree[PACKAGES]).digest('hex')}`;
  return { [pathOf(256)]: tree[PACKAGES], [pathOf(512)]: tree[PACKAGES] };
}

describe('a mirrored tree', () => {
  const first = generation(1, { [A]: one, [B]: two });
  const second = generation(2, { [A]: three, [C]: two });

  async function scene() {
    const [daemon, upstream] = [await startDaemon(), await startUpstream(first)];
    const directory = join(await tempDir(), 'tree');
    const run = (options?: SyncOptions) =>
      sync(daemon, upstream.root + IN_RELEASE, directory, options);
    return { upstream, directory, run, has: (path: string) => existsSync(join(directory, path)) };
  }

  it('costs only its root index when nothing is new, even with an empty cache', async () => {
    const { upstream, directory, run } = await scene();
    assert.equal((await run()).added.length, 4);
    assert.deepEqual(differences(directory, { ...first, ...byHash(first) }), []);
    upstream.server.requests.length = 0;
    const again = await sync(await startDaemon(), upstream.root + IN_RELEASE, directory);
    assert.deepEqual([again.added.length, again.kept.length], [0, 4]);
    assert.ok(upstream.server.requests.every(({ path }) => path.includes('Release')));

    upstream.tree = generation(2, { [C]: one, [B]: two });
    await sync(await startDaemon(), upstream.root + IN_RELEASE, directory);
    assert.deepEqual(differences(directory, upstream.tree), []);
    assert.ok(!upstream.server.requests.some(({ path }) => path.endsWith('.deb')));
  });

  it('stays as it was until all of the next generation has come', async () => {
    const { upstream, directory, run } = await scene();
    await run();
    upstream.tree = generation(2, { [A]: three, [C]: seededBytes(9) });
    const { [C]: late } = upstream.tree;
    delete upstream.tree[C];
    const { error, failed } = await run({ prunes: true });
    assert.deepEqual([error?.code, failed.map(({ name }) => name)], ['http-status', [C]]);
    assert.deepEqual(differences(directory, first), []);
    upstream.tree[C] = late;
    await run();
    assert.deepEqual(differences(directory, upstream.tree), []);
    assert.equal(upstream.server.bytesFor(`/pub/${A}`), one.length + three.length);
  });

  it('loses to --delete what semel wrote, but for the last indexes by hash', async () => {
    const { upstream, directory, run, has } = await scene();
    await run();
    writeFileSync(join(directory, 'README'), 'by hand');
    upstream.tree = second;
    const planned = await run({ prunes: true, dryRun: true });
    assert.deepEqual(differences(directory, first), []);
    const { removed, added } = await run({ prunes: true });
    assert.deepEqual([planned.removed, planned.added.length], [removed, added.length]);
    assert.deepEqual([has('pool/b'), has('README')], [false, true]);
    assert.deepEqual(differences(directory, { ...second, ...byHash(first) }), []);

    writeFileSync(join(directory, C), 'replaced by hand');
    upstream.tree = generation(3, { [A]: three, [B]: one });
    await run({ prunes: true, exclude: ['a.deb'] });
    assert.deepEqual([A, C, ...Object.keys(byHash(first))].map(has), [true, true, false, false]);
  });

  it("keeps another suite's packages, and those that were there before", async () => {
    const { upstream, directory, run, has } = await scene();
    mkdirSync(join(directory, 'pool/a'), { recursive: true });
    writeFileSync(join(directory, A), one);
    const testing = Object.entries(aptTree({ [B]: two })).map(([path, bytes]) => [
      path.replace('stable', 'testing'),
      bytes,
    ]);
    upstream.tree = { ...first, ...Object.fromEntries(testing) };
    await run();
    await sync(await startDaemon(), `${upstream.root}dists/testing/InRelease`, directory);
    upstream.tree = generation(2, { [C]: three });
    await run({ prunes: true });
    assert.deepEqual([has(A), has(B), upstream.server.bytesFor(`/pub/${A}`)], [true, true, 0]);
    rmSync(join(directory, 'dists/testing'), { recursive: true });
    await run({ prunes: true });
    assert.deepEqual([has(A), has(B)], [true, false]);
  });

  it('mends a file that is gone or damaged, and drops a root index that is no longer published', async () => {
    const { upstream, directory, run, has } = await scene();
    upstream.tree = { ...first, [`${SUITE}Release`]: first[IN_RELEASE] };
    await run();
    assert.ok(has(`${SUITE}Release`));
    rmSync(join(directory, A));
    writeFileSync(join(directory, B), three);
    upstream.tree = first;
    await run();
    assert.deepEqual([differences(directory, first), has(`${SUITE}Release`)], [[], false]);
  });

  it('finishes a switch that was cut off, without the network', async () => {
    const { upstream, directory, run } = await scene();
    await run();
    upstream.tree = second;
    rmSync(join(directory, PACKAGES));
    mkdirSync(join(directory, PACKAGES));
    await assert.rejects(run(), { code: 'disk' });
    rmSync(join(directory, PACKAGES), { recursive: true });
    upstream.tree = {};
    await assert.rejects(run(), { code: 'http-status' });
    assert.deepEqual(differences(directory, second), []);
  });

  it('makes a second run wait for the first', async () => {
    const [daemon, directory, opened] = [await startDaemon(), await tempDir(), gate()];
    const { root } = await startUpstream(first, { gate: opened });
    const runs = [0, 1].map(() =>
      sync(daemon, root + IN_RELEASE, directory, { onWait: opened.open }),
    );
    assert.deepEqual((await Promise.all(runs)).map(({ added }) => added.length).sort(), [0, 4]);
  });

  it('refuses a root index that is older or has expired, unless it is told to take it', async () => {
    const { upstream, directory, run } = await scene();
    upstream.tree = second;
    await run();
    upstream.tree = first;
    await assert.rejects(run(), { code: 'stale-index', message: /older than the tree's/ });
    assert.equal((await run({ bases: [(await startUpstream(second)).root] })).added.length, 0);
    upstream.tree = generation(3, { [A]: one }, 'Valid-Until: Wed, 10 Jan 2024 00:00:00 UTC\n');
    await assert.rejects(run(), { code: 'stale-index', message: /expired on 2024-01-10/ });
    await run({ allowStale: true });
    assert.deepEqual(differences(directory, upstream.tree), []);
  });

  it('writes nothing outside itself, nor into its own records', async () => {
    const { upstream, directory, run } = await scene();
    const outside = await tempDir();
    upstream.tree = generation(1, { '../../escaped.deb': one, 'dists/other/InRelease': two });
    const { warnings } = await run({ force: true });
    assert.match(warnings.join(), /is outside the repository.*an index's name/s);
    assert.deepEqual(readdirSync(join(directory, '..')), ['tree']);
    upstream.tree = generation(2, { '.semel/suites': one });
    await assert.rejects(run(), { code: 'bad-input' });
    symlinkSync(outside, join(directory, 'pool'));
    upstream.tree = second;
    await assert.rejects(run(), { code: 'disk', message: /symbolic link/ });
    assert.deepEqual(readdirSync(outside), []);
  });

  it('must fit on its disk', async () => {
    const { upstream, run, has } = await scene();
    const huge = String(packagesIndex({ [A]: one })).replace('Size: 1000', `Size: ${2 ** 49}`);
    upstream.tree = aptTree({}, { 'main/binary-amd64/Packages': Buffer.from(huge) });
    await assert.rejects(run(), { code: 'disk-full' });
    assert.ok(!has('dists'));
  });

  it('plans a long list whole and in order', async () => {
    const { upstream, run } = await scene();
    const paths = Array.from({ length: 1200 }, (_, index) => `pool/é${index}.deb`);
    upstream.tree = aptTree(Object.fromEntries(paths.map((path) => [path, one])));
    const { added } = await run({ dryRun: true });
    assert.deepEqual(
      added.map(({ name }) => name),
      [...paths, PACKAGES, IN_RELEASE],
    );
  });

  it('has packages of any size read-only, and indexes with the mode of a new file', async () => {
    const { upstream, directory, run } = await scene();
    upstream.tree = aptTree({ [A]: Buffer.alloc(0), [B]: one, [C]: seededBytes(200_000) });
    await run();
    assert.deepEqual(differences(directory, upstream.tree), []);
    writeFileSync(join(directory, 'README'), '');
    const modeOf = (path: string) => statSync(join(directory, path)).mode;
    assert.deepEqual([A, B, C].map(modeOf), Array(3).fill(modeOf('README') & ~0o222));
    assert.equal(modeOf(IN_RELEASE), modeOf('README'));
  });
});
