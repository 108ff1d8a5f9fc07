import assert from 'node:assert/strict';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { mock } from 'node:test';
import { Cache } from '../../../src/daemon/cache/cache.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { storedFiles } from '../../support/disk.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import {
  mountConfig,
  OTHER_MACHINE,
  startProxy,
  type Asking,
  type Got,
  type TestProxy,
} from '../../support/proxy.js';
import { aptTree, IN_RELEASE, PACKAGES, publish } from '../../support/repository.js';

const [file, other] = [seededBytes(KiB, 1), seededBytes(KiB, 2)];
const NOW = Date.UTC(2030, 0, 1);
const SAME_IN_BOTH_RUNS = ['age', 'cache-status', 'content-length', 'content-range', 'digest'];

const saying = (cacheControl: string, headers = {}) => ({
  headers: { 'Cache-Control': cacheControl, Date: new Date(NOW).toUTCString(), ...headers },
});
const fresh = saying('max-age=600');

interface Scene {
  proxy: TestProxy;
  mirror: Mirror;
  get: (target: string, asking?: Asking) => Promise<Got>;
  /** Asks until the answer would be a replay. */
  warm: (target: string, asking?: Asking) => Promise<Got>;
}

type Scenario = (scene: Scene) => Promise<void>;

/** All that clients, the origin and the operator can see of a scenario. */
async function observe(scenario: Scenario, config: string, nonce: () => string) {
  const [proxy, mirror] = [await startProxy(config), await startMirror()];
  const answers: unknown[] = [];
  const get: Scene['get'] = async (target, asking = {}) => {
    const headers = { ...asking.headers, 'X-Nonce': nonce() };
    const got = await proxy.get(target, { ...asking, headers });
    const values = SAME_IN_BOTH_RUNS.map((name) => got.headers[name]);
    answers.push([got.status, sha256(got.bytes), Object.keys(got.headers), values]);
    return got;
  };
  const warm: Scene['warm'] = async (target, asking) => {
    for (let count = 0; count < 3; count++) await get(target, asking);
    return get(target, asking);
  };
  await scenario({ proxy, mirror, get, warm });
  await proxy.daemon.restart();
  const log = await readFile(join(proxy.daemon.cacheDir, 'access.log'), 'utf8');
  return {
    answers,
    asked: mirror.requests.map(({ method, path, bytes }) => [method, path, bytes]),
    stats: await proxy.daemon.stats(),
    log: log.replaceAll(mirror.origin, '').replace(/,"ms":\d+/g, ''),
  };
}

/** A header that is new each time keeps every request of the second run from being a repeat. */
async function assertAsWithoutReplay(scenario: Scenario, config = ''): Promise<void> {
  let count = 0;
  const untimed = (seen: object): unknown =>
    JSON.parse(JSON.stringify(seen).replace(/\\"time\\":[^,]*,/g, ''));
  assert.deepEqual(
    untimed(await observe(scenario, config, () => 'same')),
    untimed(await observe(scenario, config, () => String(count++))),
  );
}

describe('a request that repeats a small hit', () => {
  // The clock moves only when a test moves it, so no replay runs out by itself.
  beforeEach(() => mock.method(Date, 'now', () => NOW));
  afterEach(() => mock.restoreAll());

  it('is answered without the flow', async () => {
    const [proxy, mirror] = [await startProxy(), await startMirror()];
    const url = mirror.serve('/f', file, fresh);
    const flow = mock.method(Cache.prototype, 'serve');
    for (let count = 0; count < 40; count++) assert.deepEqual((await proxy.get(url)).bytes, file);
    assert.ok(flow.mock.callCount() < 40);
  });

  it('has the same headers, counters and lines in the access log', () =>
    assertAsWithoutReplay(async ({ mirror, proxy, warm }) => {
      await warm(mirror.serve('/f', file, fresh));
      await warm(mirror.serve('/empty', Buffer.alloc(0), fresh));
      await warm(mirror.serve('/missing', file, { ...fresh, status: 404 }));
      assert.equal((await proxy.daemon.stats()).savedByReason.hit, 3 * KiB);
    }));

  it('has an Age that goes up with the clock', () =>
    assertAsWithoutReplay(async ({ mirror, proxy, warm }) => {
      const url = mirror.serve('/f', file, saying('max-age=600', { Age: '7' }));
      const ages = [];
      for (const step of [0, 600, 399, 1, 2500, -1000]) {
        proxy.daemon.advance(step);
        ages.push((await warm(url)).headers.age);
      }
      assert.deepEqual(ages, ['7', '7', '7', '8', '10', '9']);
    }));

  it('gets a changed file from the moment that the copy expires', () =>
    assertAsWithoutReplay(async ({ mirror, proxy, get, warm }) => {
      const url = mirror.serve('/f', file, saying('max-age=2'));
      await get(url);
      mirror.serve('/f', other, fresh);
      proxy.daemon.advance(1999);
      assert.deepEqual((await warm(url)).bytes, file);
      proxy.daemon.advance(1);
      assert.deepEqual((await get(url)).bytes, other);
    }));

  it('does so for a guessed lifetime too, which is cut to whole seconds', () =>
    assertAsWithoutReplay(async ({ mirror, proxy, get, warm }) => {
      const lastModified = new Date(NOW - 15_000).toUTCString();
      const url = mirror.serve('/f', file, { ...saying('public'), lastModified });
      await get(url);
      mirror.serve('/f', other, fresh);
      proxy.daemon.advance(999);
      assert.deepEqual((await warm(url)).bytes, file);
      proxy.daemon.advance(1);
      assert.deepEqual((await get(url)).bytes, other);
    }));

  const changes: Record<string, (scene: Scene, url: string) => Promise<unknown>> = {
    'semel cache purge': ({ proxy }, url) =>
      proxy.daemon.control.call('/v1/cache/purge', { targets: [url] }),
    'a PURGE': ({ get }, url) => get(url, { method: 'PURGE' }),
    'a PUT': ({ get }, url) => get(url, { method: 'PUT' }),
    "another client's no-cache": ({ get }, url) =>
      get(url, { headers: { 'Cache-Control': 'no-cache' } }),
    'fetch --refresh': ({ proxy }, url) => proxy.daemon.fetch(url, { refresh: true }),
    'its blob is deleted from the disk': async ({ proxy }) =>
      rm((await storedFiles(proxy.daemon.cacheDir))[0]),
  };
  for (const [name, change] of Object.entries(changes)) {
    it(`gets the new file after ${name}`, () =>
      assertAsWithoutReplay(async (scene) => {
        const url = scene.mirror.serve('/f', file, fresh);
        await scene.warm(url);
        scene.mirror.serve('/f', other, fresh);
        await change(scene, url);
        assert.deepEqual((await scene.get(url)).bytes, other);
      }));
  }

  it('gets a republished package as soon as its new index has passed', () =>
    assertAsWithoutReplay(async ({ mirror, get, warm }) => {
      for (const bytes of [file, other]) {
        const root = publish(mirror, '/', aptTree({ 'pool/a.deb': bytes }), fresh);
        for (const index of [IN_RELEASE, PACKAGES]) await get(root + index);
        assert.deepEqual((await warm(`${root}pool/a.deb`)).bytes, bytes);
      }
    }));

  it('goes where a reload has moved its mount', () =>
    assertAsWithoutReplay(async ({ mirror, proxy, warm }) => {
      for (const [root, bytes] of Object.entries({ '/a/': file, '/b/': other })) {
        mirror.serve(`${root}f`, bytes, fresh);
        await proxy.daemon.configure(mountConfig('/m/', [mirror.url(root)]));
        assert.deepEqual((await warm('/m/f')).bytes, bytes);
      }
    }));

  it('is refused from a machine that is not allowed, or no longer', () =>
    assertAsWithoutReplay(async ({ mirror, proxy, get, warm }) => {
      const [mount, remote] = [mountConfig('/', [mirror.url('/')]), { from: OTHER_MACHINE }];
      mirror.serve('/f', file, fresh);
      await proxy.daemon.configure(`[proxy]\nallow = ["${OTHER_MACHINE}"]\n${mount}`);
      assert.equal((await warm('/f', remote)).status, 200);
      await proxy.daemon.configure(mount);
      assert.equal((await warm('/f')).status, 200);
      assert.equal((await get('/f', remote)).status, 403);
    }));

  it('is not mistaken for one with another method, variant, range or condition', () =>
    assertAsWithoutReplay(async ({ mirror, warm }) => {
      const url = mirror.serve('/f', file, { ...saying('max-age=600', { Vary: 'X-Kind' }) });
      const { etag = '' } = (await warm(url)).headers;
      const askings: Asking[] = [
        { method: 'HEAD' },
        { headers: { 'X-Kind': 'other' } },
        { headers: { Range: 'bytes=0-9' } },
        { headers: { Range: 'bytes=0-9', 'If-Range': '"older"' } },
        { headers: { 'If-None-Match': etag } },
        { headers: { 'Cache-Control': 'max-age=0' } },
      ];
      for (const asking of askings) await warm(url, asking);
    }));

  it('counts as a use, which keeps its file from eviction', () =>
    assertAsWithoutReplay(async ({ mirror, proxy, get }) => {
      const [a, b, c] = [1, 2, 3].map((n) => mirror.serve(`/${n}`, seededBytes(KiB, n), fresh));
      for (const url of [a, b, a, b, a, c]) {
        proxy.daemon.advance(10);
        await get(url);
      }
      assert.equal((await proxy.daemon.lookup(a)).cached, true);
      assert.equal((await proxy.daemon.lookup(b)).cached, false);
    }, '[cache]\nmax_size = "2k"'));
});
