import assert from 'node:assert/strict';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { mock } from 'node:test';
import { KiB, seededBytes } from '../../support/bytes.js';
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

const saying = (cacheControl: string, headers = {}) => ({
  headers: { 'Cache-Control': cacheControl, Date: new Date(NOW).toUTCString(), ...headers },
});
const fresh = saying('max-age=600');

interface Scene {
  proxy: TestProxy;
  mirror: Mirror;
  get: (target: string, asking?: Asking) => Promise<Got>;
  /** Asks often enough for the file to be served from memory, and checks that the answers agree. */
  warm: (target: string, asking?: Asking) => Promise<Got>;
}

async function play(scenario: (scene: Scene) => Promise<void>, config = ''): Promise<void> {
  const [proxy, mirror] = [await startProxy(config), await startMirror()];
  const get: Scene['get'] = (target, asking) => proxy.get(target, asking);
  const warm: Scene['warm'] = async (target, asking) => {
    for (let count = 0; count < 2; count++) await get(target, asking);
    const [third, fourth] = [await get(target, asking), await get(target, asking)];
    assert.deepEqual([fourth.status, fourth.bytes], [third.status, third.bytes]);
    assert.deepEqual({ ...fourth.headers, date: '' }, { ...third.headers, date: '' });
    return fourth;
  };
  await scenario({ proxy, mirror, get, warm });
}

describe('a small file that is asked for again and again', () => {
  // The clock moves only when a test moves it.
  beforeEach(() => mock.method(Date, 'now', () => NOW));
  afterEach(() => mock.restoreAll());

  it('is downloaded once', async () => {
    const [proxy, mirror] = [await startProxy(), await startMirror()];
    const url = mirror.serve('/f', file, fresh);
    for (let count = 0; count < 40; count++) assert.deepEqual((await proxy.get(url)).bytes, file);
    assert.equal(mirror.requests.length, 1);
  });

  it('is counted and logged each time', () =>
    play(async ({ mirror, proxy, warm }) => {
      await warm(mirror.serve('/f', file, fresh));
      await warm(mirror.serve('/empty', Buffer.alloc(0), fresh));
      await warm(mirror.serve('/missing', file, { ...fresh, status: 404 }));
      assert.equal((await proxy.daemon.stats()).savedByReason.hit, 3 * KiB);
      await proxy.daemon.restart();
      const log = await readFile(join(proxy.daemon.cacheDir, 'access.log'), 'utf8');
      assert.equal(log.trim().split('\n').length, 12);
      assert.equal(log.match(/"status":"hit"/g)?.length, 9);
    }));

  it('has an Age that goes up with the clock', () =>
    play(async ({ mirror, proxy, warm }) => {
      const url = mirror.serve('/f', file, saying('max-age=600', { Age: '7' }));
      const ages = [];
      for (const step of [0, 600, 399, 1, 2500, -1000]) {
        proxy.daemon.advance(step);
        ages.push((await warm(url)).headers.age);
      }
      assert.deepEqual(ages, ['7', '7', '7', '8', '10', '9']);
    }));

  it('gets a changed file from the moment that the copy expires', () =>
    play(async ({ mirror, proxy, get, warm }) => {
      const url = mirror.serve('/f', file, saying('max-age=2'));
      await get(url);
      mirror.serve('/f', other, fresh);
      proxy.daemon.advance(1999);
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
    'its blob is deleted from the disk and the cache is checked': async ({ proxy }) => {
      await rm((await storedFiles(proxy.daemon.cacheDir))[0]);
      await proxy.daemon.control.call('/v1/cache/gc', {});
    },
  };
  for (const [name, change] of Object.entries(changes)) {
    it(`gets the new file after ${name}`, () =>
      play(async (scene) => {
        const url = scene.mirror.serve('/f', file, fresh);
        await scene.warm(url);
        scene.mirror.serve('/f', other, fresh);
        await change(scene, url);
        assert.deepEqual((await scene.get(url)).bytes, other);
      }));
  }

  it('gets a republished package as soon as its new index has passed', () =>
    play(async ({ mirror, get, warm }) => {
      for (const bytes of [file, other]) {
        const root = publish(mirror, '/', aptTree({ 'pool/a.deb': bytes }), fresh);
        for (const index of [IN_RELEASE, PACKAGES]) await get(root + index);
        assert.deepEqual((await warm(`${root}pool/a.deb`)).bytes, bytes);
      }
    }));

  it('goes where a reload has moved its mount', () =>
    play(async ({ mirror, proxy, warm }) => {
      for (const [root, bytes] of Object.entries({ '/a/': file, '/b/': other })) {
        mirror.serve(`${root}f`, bytes, fresh);
        await proxy.daemon.configure(mountConfig('/m/', [mirror.url(root)]));
        assert.deepEqual((await warm('/m/f')).bytes, bytes);
      }
    }));

  it('is refused from a machine that is not allowed, or no longer', () =>
    play(async ({ mirror, proxy, get, warm }) => {
      const [mount, remote] = [mountConfig('/', [mirror.url('/')]), { from: OTHER_MACHINE }];
      mirror.serve('/f', file, fresh);
      await proxy.daemon.configure(`[proxy]\nallow = ["${OTHER_MACHINE}"]\n${mount}`);
      assert.equal((await warm('/f', remote)).status, 200);
      await proxy.daemon.configure(mount);
      assert.equal((await warm('/f')).status, 200);
      assert.equal((await get('/f', remote)).status, 403);
    }));

  it('is answered according to the method, variant, range or condition', () =>
    play(async ({ mirror, warm }) => {
      const url = mirror.serve('/f', file, { ...saying('max-age=600', { Vary: 'X-Kind' }) });
      const { etag = '' } = (await warm(url)).headers;
      const answers: [Asking, number, number, string][] = [
        [{ method: 'HEAD' }, 200, 0, 'hit'],
        [{ headers: { Range: 'bytes=0-9' } }, 206, 10, 'hit'],
        [{ headers: { Range: 'bytes=0-9', 'If-Range': '"older"' } }, 200, KiB, 'hit'],
        [{ headers: { 'If-None-Match': etag } }, 304, 0, 'hit'],
        [{ headers: { 'Cache-Control': 'max-age=0' } }, 200, KiB, 'revalidated'],
      ];
      for (const [asking, ...expected] of answers) {
        const { status, bytes, word } = await warm(url, asking);
        assert.deepEqual([status, bytes.length, word], expected);
      }
      mirror.serve('/f', other, saying('max-age=600', { Vary: 'X-Kind' }));
      assert.deepEqual((await warm(url, { headers: { 'X-Kind': 'other' } })).bytes, other);
    }));

  it('counts as a use, which keeps its file from eviction', () =>
    play(async ({ mirror, proxy, get }) => {
      const [a, b, c] = [1, 2, 3].map((n) => mirror.serve(`/${n}`, seededBytes(KiB, n), fresh));
      for (const url of [a, b, a, b, a, c]) {
        proxy.daemon.advance(10);
        await get(url);
      }
      assert.equal((await proxy.daemon.lookup(a)).cached, true);
      assert.equal((await proxy.daemon.lookup(b)).cached, false);
    }, '[cache]\nmax_size = "2k"'));
});
