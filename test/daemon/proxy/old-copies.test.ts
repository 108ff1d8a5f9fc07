import assert from 'node:assert/strict';
import { reasonToBypass } from '../../../src/daemon/proxy/bypass.js';
import { parseUrl } from '../../../src/http/url.js';
import { assertDelivered } from '../../support/assertions.js';
import { digestHeader, KiB, seededBytes } from '../../support/bytes.js';
import { startRun } from '../../support/proxy-client.js';
import { startScene } from '../../support/scene.js';

const [file, other] = [seededBytes(KiB, 1), seededBytes(KiB, 2)];
const as = (login: string) => ({ headers: { Authorization: `Bearer ${login}` } });

describe('a stale copy', () => {
  for (const control of [
    'max-age=0',
    'max-age=0, stale-if-error=600, stale-while-revalidate=600',
  ]) {
    it(`goes to no run and no download unasked: ${control}`, async () => {
      const [daemon, origin] = await startScene();
      const run = await startRun(daemon);
      const url = origin.serve('/f', file, { headers: { 'Cache-Control': control } });
      await run.get(url);
      await origin.stop();
      assert.equal((await run.get(url)).status, 502);
      assert.equal((await daemon.fetch(url)).error?.code, 'network');
    });
  }

  it('is used without asking under --prefer-offline, and only the rest is fetched', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.redirect('/latest', origin.serve('/f', file));
    const earlier = await startRun(daemon);
    await daemon.fetch(url);
    await earlier.follow(url);
    await earlier.get(origin.url('/new'));
    origin.serve('/f', other);
    origin.serve('/new', other);
    origin.requests.length = 0;

    const run = await startRun(daemon, { preferOffline: true });
    assert.deepEqual(
      (await run.follow(url, { headers: { 'Cache-Control': 'no-cache' } })).bytes,
      file,
    );
    assertDelivered(await daemon.fetch(url, { preferOffline: true }), file);
    assert.deepEqual((await run.get(origin.url('/new'))).bytes, other);
    assert.deepEqual(
      origin.requests.map(({ path }) => path),
      ['/new'],
    );
  });

  it("of a login's file does not go to whoever asks where that login was redirected", async () => {
    const [daemon, origin] = await startScene();
    const [target, online] = [origin.serve('/v1', file), await startRun(daemon)];
    await online.get(origin.redirect('/latest', target), as('one'));
    await online.get(target, as('one'));
    assert.equal((await (await startRun(daemon, { offline: true })).get(target)).status, 504);
  });

  it("of one login's file is not what the owner fetches offline with another", async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, { headers: { Digest: digestHeader(file) } });
    await daemon.fetch(url, { network: { user: 'one:a' } });
    assertDelivered(await daemon.fetch(url, { offline: true, network: { user: 'one:a' } }), file);
    assert.equal(
      (await daemon.fetch(url, { offline: true, network: { user: 'two:b' } })).error?.code,
      'not-cached',
    );
  });

  for (const mode of ['offline', 'preferOffline']) {
    it(`of a login's file goes only to that login, also behind a redirect: ${mode}`, async () => {
      const [daemon, origin, storage] = await startScene();
      const stored = storage.serve('/stored', other);
      const urls = [origin.serve('/f', file), origin.redirect('/r', stored)];
      const online = await startRun(daemon);
      await online.get(urls[0], as('one'));
      await online.get(urls[1], as('one'));
      await online.get(stored);
      await Promise.all([origin.stop(), storage.stop(), online.end()]);
      await daemon.restart();

      const run = await startRun(daemon, { [mode]: true });
      for (const asking of [{}, as('two')])
        for (const url of [...urls, stored])
          assert.ok((await run.get(url, asking)).status >= 500, url);
      assert.deepEqual((await run.get(urls[0], as('one'))).bytes, file);
      assert.equal((await run.get(urls[1], as('one'))).status, 302);
      assert.deepEqual((await run.get(stored)).bytes, other);
    });
  }
});

describe('a request for a link-local address', () => {
  it('is not one for the cache to answer', () => {
    assert.match(reasonToBypass('GET', parseUrl('http://[fe80::1]/f'), []) ?? '', /link-local/);
    assert.equal(reasonToBypass('GET', parseUrl('http://example.org/f'), []), undefined);
  });
});
