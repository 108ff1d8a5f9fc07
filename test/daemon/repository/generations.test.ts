import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Database } from '../../../src/daemon/store/index/database.js';
import { addFirstGenerations } from '../../../src/daemon/store/index/first-generations.js';
import type { WatchEvent } from '../../../src/protocol/jobs.js';
import { seededBytes, sha256 } from '../../support/bytes.js';
import { until } from '../../support/cli.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import { mountConfig, startProxy, type TestProxy } from '../../support/proxy.js';
import {
  aptTree,
  DATABASE,
  IN_RELEASE,
  PACKAGES,
  pacmanTree,
  PRIMARY,
  publish,
  publishFiles,
  REPOMD,
  rpmTree,
  type Tree,
} from '../../support/repository.js';

const dateOf = (number: number) => new Date(Date.UTC(2020, 0, number)).toUTCString();
const bytesOf = (number: number) => seededBytes(1000, number);
const debOf = (number: number) => `pool/main/a_${number}_amd64.deb`;
const apt = (number: number, version = number): Tree =>
  aptTree({ [debOf(version)]: bytesOf(version) }, undefined, `Date: ${dateOf(number)}\n`);
const pick = (tree: Tree, paths: string[]): Tree =>
  Object.fromEntries(paths.map((path) => [path, tree[path]]));
let signatures = 0;
const signed = (path: string) => ({ [path]: Buffer.from(`signature ${++signatures}`) });

/** `paths` is what a client asks for, the root index first and the package last. */
const FORMATS: Record<string, (number: number) => Promise<{ tree: Tree; paths: string[] }>> = {
  apt: async (number) => ({ tree: apt(number), paths: [IN_RELEASE, PACKAGES, debOf(number)] }),
  rpm: async (number) => ({
    tree: { ...rpmTree({ [`a-${number}.rpm`]: bytesOf(number) }), ...signed(`${REPOMD}.asc`) },
    paths: [REPOMD, `${REPOMD}.asc`, PRIMARY, `a-${number}.rpm`],
  }),
  async pacman(number) {
    const path = `a-${number}-1-any.pkg.tar.zst`;
    const both = { ...signed(`${DATABASE}.sig`), ...signed(`${path}.sig`) };
    return {
      tree: { ...(await pacmanTree({ [path]: bytesOf(number) })), ...both },
      paths: [DATABASE, `${DATABASE}.sig`, `${path}.sig`, path],
    };
  },
};

describe('the generations of a mounted repository', () => {
  let proxy: TestProxy;
  let first: Mirror;
  let second: Mirror;
  let jobs = 0;

  beforeEach(async () => {
    [first, second] = [await startMirror(), await startMirror()];
    proxy = await startProxy(mountConfig('/distro/', [first.url('/'), second.url('/')]));
  });

  const put = (mirror: Mirror, number: number, tree: Tree) =>
    publish(mirror, '/', tree, { lastModified: dateOf(number) });
  const get = (path: string) => proxy.get(`/distro/${path}`);
  const goOffline = () => Promise.all([first.stop(), second.stop()]);

  async function getAll(paths: string[]): Promise<Tree> {
    const tree: Tree = {};
    for (const path of paths) tree[path] = (await get(path)).bytes;
    return tree;
  }

  /** Returns the state in which the job ended. */
  async function prefetch(path: string, mirror = first): Promise<string | undefined> {
    const { control } = proxy.daemon;
    const job = String(++jobs).padStart(8, '0');
    const options = { request: { pin: true }, concurrency: 4, include: [], exclude: [] };
    const inputs = [{ type: 'repository', url: mirror.url(`/${path}`), bases: [] }];
    await control.call('/v1/jobs/create', { job, label: job, detached: true, options });
    await control.call('/v1/jobs/add', { job, batch: 0, inputs, last: true });
    for await (const event of control.events<WatchEvent>('/v1/jobs/watch', { job, owner: true })) {
      if (event.type === 'done') return event.job.state;
    }
    return undefined;
  }

  async function pinnedAmong(...numbers: number[]): Promise<number[]> {
    const { files } = await proxy.daemon.list();
    return numbers.filter((number) =>
      files.some((file) => file.pinned && file.sha256 === sha256(bytesOf(number))),
    );
  }

  for (const [name, build] of Object.entries(FORMATS)) {
    it(`give the last complete one of ${name} offline, after a failed prefetch and a restart`, async () => {
      const [old, next] = [await build(1), await build(2)];
      put(first, 1, old.tree);
      assert.equal(await prefetch(old.paths[0]), 'done');
      put(first, 2, pick(next.tree, next.paths.slice(0, -1)));
      assert.equal(await prefetch(next.paths[0]), 'failed');
      assert.deepEqual((await get(next.paths[0])).bytes, next.tree[next.paths[0]]);
      await goOffline();
      await proxy.daemon.restart();
      assert.deepEqual(await getAll(old.paths), pick(old.tree, old.paths));

      await first.listen();
      put(first, 2, next.tree);
      assert.deepEqual(await getAll(next.paths), pick(next.tree, next.paths));
      await first.stop();
      assert.deepEqual(await getAll(next.paths), pick(next.tree, next.paths));
    });
  }

  it('give the signature of a package offline, however the client spells its name', async () => {
    const path = 'a++-1:1-1-any.pkg.tar.zst';
    const tree = { ...(await pacmanTree({ [path]: bytesOf(1) })), ...signed(`${path}.sig`) };
    publishFiles(first, '/', tree);
    assert.equal(await prefetch(DATABASE), 'done');
    await goOffline();
    assert.deepEqual(await getAll(Object.keys(tree)), tree);
  });

  it('go by what clients fetched when nothing was prefetched', async () => {
    const paths = [IN_RELEASE, PACKAGES, debOf(1)];
    put(first, 1, apt(1));
    await getAll(paths);
    for (const number of [2, 3]) {
      put(first, number, apt(number));
      await get(IN_RELEASE);
    }
    await goOffline();
    assert.deepEqual(await getAll(paths), pick(apt(1), paths));
  });

  it('take a root index that was only signed anew for complete', async () => {
    put(first, 1, apt(1));
    await prefetch(IN_RELEASE);
    put(first, 2, apt(2, 1));
    await get(IN_RELEASE);
    await goOffline();
    assert.deepEqual((await get(IN_RELEASE)).bytes, apt(2, 1)[IN_RELEASE]);
  });

  it('never go back to that of a mirror that lags, and look past it for a newer one', async () => {
    put(first, 2, apt(2));
    await get(IN_RELEASE);
    put(first, 1, apt(1));
    await proxy.daemon.restart();
    const held = await get(IN_RELEASE);
    assert.deepEqual([held.word, held.bytes], ['stale', apt(2)[IN_RELEASE]]);
    put(second, 3, apt(3));
    assert.deepEqual((await get(IN_RELEASE)).bytes, apt(3)[IN_RELEASE]);
  });

  it('judge a pacman database by its modification time, and keep its own signature', async () => {
    const [old, next] = [await FORMATS.pacman(1), await FORMATS.pacman(2)];
    const pair = next.paths.slice(0, 2);
    put(first, 2, next.tree);
    put(second, 1, old.tree);
    await getAll(pair);
    await first.stop();
    assert.deepEqual(await getAll(pair), pick(next.tree, pair));
  });

  it('are pinned until a later one is complete, unless the user pinned a file too', async () => {
    const night = (number: number, tree: Tree) => {
      put(first, number, tree);
      return prefetch(IN_RELEASE);
    };
    const listing = (number: number, versions: number[]) =>
      aptTree(
        Object.fromEntries(versions.map((version) => [debOf(version), bytesOf(version)])),
        undefined,
        `Date: ${dateOf(number)}\n`,
      );
    await night(1, listing(1, [1, 2, 3]));
    await proxy.daemon.control.call('/v1/cache/pin', { targets: [sha256(bytesOf(2))] });
    await night(2, pick(listing(2, [3, 4, 9]), [IN_RELEASE, PACKAGES, debOf(4)]));
    assert.deepEqual(await pinnedAmong(1, 2, 3, 4), [1, 2, 3, 4]);
    await night(3, listing(3, [3, 5]));
    assert.deepEqual(await pinnedAmong(1, 2, 3, 4, 5), [2, 3, 5]);
    put(second, 1, listing(1, [1]));
    await prefetch(IN_RELEASE, second);
    assert.deepEqual(await pinnedAmong(3, 5), [3, 5]);
  });

  it('begin with the root index and the signature that a store without generations has', async () => {
    const { tree, paths } = await FORMATS.rpm(1);
    put(second, 1, tree);
    await first.stop();
    await getAll(paths);
    await Promise.all([second.stop(), proxy.daemon.stop()]);
    const database = new Database(join(proxy.daemon.cacheDir, 'index.db'));
    database.exec('DELETE FROM generations');
    addFirstGenerations(database);
    database.close();
    await proxy.daemon.start();
    for (const path of [REPOMD, `${REPOMD}.asc`]) {
      const { headers, bytes } = await get(path);
      assert.match(String(headers['cache-status']), /generation stands in/);
      assert.deepEqual(bytes, tree[path]);
    }
  });

  it('stand in for silent mirrors, which only the first client waits for, until they are back', async () => {
    const paths = [IN_RELEASE, PACKAGES, debOf(1)];
    put(first, 1, apt(1));
    await getAll(paths);
    await second.stop();
    for (const path of [`/${IN_RELEASE}`, '*']) first.handle(path, () => undefined);
    const waiting = () => first.requests.filter(({ method }) => method === 'GET').length;
    assert.equal((await get(IN_RELEASE)).word, 'stale');
    const before = waiting();
    assert.deepEqual(await getAll(paths), pick(apt(1), paths));
    assert.equal(waiting(), before);

    put(first, 2, apt(2));
    await until(async () => (await get(IN_RELEASE)).bytes.equals(apt(2)[IN_RELEASE]));
  });
});

describe('packages outside a mount', () => {
  it('are hits at a second mirror of several pacman databases in one directory', async () => {
    const [proxy, mirror] = [await startProxy(), await startMirror()];
    const [core, extra] = [await FORMATS.pacman(1), await FORMATS.pacman(2)];
    const tree = { ...extra.tree, 'extra.db': extra.tree[DATABASE], ...core.tree };
    const packages = [core, extra].map(({ paths }) => paths.at(-1)!);
    for (const root of ['/one/', '/pub/two/']) {
      const url = publish(mirror, root, tree);
      for (const path of [DATABASE, 'extra.db']) await proxy.get(url + path);
      for (const path of packages)
        assert.deepEqual((await proxy.get(url + path)).bytes, tree[path]);
    }
    assert.deepEqual(
      packages.map((path) => mirror.bytesFor(`/pub/two/${path}`)),
      [0, 0],
    );
  });

  it('are served with their signatures after a newer index has dropped them', async () => {
    const [proxy, mirror] = [await startProxy(), await startMirror()];
    const [old, next] = [await FORMATS.pacman(1), await FORMATS.pacman(2)];
    for (const { tree, paths } of [old, next]) {
      const url = publishFiles(mirror, '/', tree);
      for (const path of paths) await proxy.get(url + path);
    }
    for (const path of old.paths.slice(2)) {
      assert.deepEqual((await proxy.get(mirror.url(`/${path}`))).bytes, old.tree[path]);
    }
  });
});
