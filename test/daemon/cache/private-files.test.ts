import assert from 'node:assert/strict';
import { assertDelivered } from '../../support/assertions.js';
import { digestHeader, KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { gate, startMirror, type Mirror } from '../../support/mirror.js';
import { startProxy, type TestProxy } from '../../support/proxy.js';

const [file, other] = [seededBytes(200 * KiB), seededBytes(100 * KiB, 2)];
const lastModified = 'Mon, 01 Jan 2024 00:00:00 GMT';
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const login = { headers: { Authorization: 'Bearer one' } };
const byDigest = `/v2/app/blobs/sha256:${sha256(file)}`;
const scene = () => Promise.all([startProxy(), startMirror(), startMirror()]);

const conditionsAt = ({ requests }: Mirror): string[][] =>
  requests.map(({ headers }) => Object.keys(headers).filter((name) => name.startsWith('if-')));

const privateDownloads: Record<string, (proxy: TestProxy, origin: Mirror) => Promise<unknown>> = {
  "with a proxy client's login": (proxy, origin) =>
    proxy.get(origin.serve('/f', file, fresh), login),
  'through a redirect that took a login': async ({ daemon }, origin) => {
    const storage = await startMirror();
    const url = origin.redirect('/f', storage.serve('/f', file, fresh));
    await daemon.fetch(url, { network: { user: 'a:b' } });
  },
  'with Cache-Control: private': ({ daemon }, origin) =>
    daemon.fetch(
      origin.serve('/f', file, { headers: { 'Cache-Control': 'private, max-age=600' } }),
    ),
};

for (const [how, download] of Object.entries(privateDownloads)) {
  describe(`a file that came ${how}`, () => {
    it("is found by its digest for the socket's owner, and for no proxy client", async () => {
      const [proxy, origin, stranger] = await scene();
      await download(proxy, origin);

      const result = await proxy.daemon.fetch(stranger.url('/f'), { checksum: sha256(file) });
      assertDelivered(result, file);
      assert.deepEqual([result.status, stranger.requests.length], ['digest-hit', 0]);
      for (const asking of [{}, login])
        assert.equal((await proxy.get(stranger.url(byDigest), asking)).status, 404);
    });
  });
}

describe('a file that a proxy client fetched with a login', () => {
  it('is not used for a client without one, not even to revalidate', async () => {
    const [proxy, origin] = await scene();
    const url = origin.serve('/f', file, { ...fresh, etag: '"1"', lastModified });
    await proxy.get(url, login);
    origin.serve('/f', other, { ...fresh, etag: '"1"', lastModified });

    assertDelivered(await proxy.get(url), other);
    assert.deepEqual(conditionsAt(origin), [[], []]);
  });

  it('is not sent in place of a response that only announces its digest', async () => {
    const [proxy, origin, stranger] = await scene();
    await proxy.get(origin.serve('/f', file, fresh), login);
    const headers = { Digest: digestHeader(file) };
    const url = stranger.serve('/f', Buffer.alloc(file.length), { headers });

    const { status, complete, bytes } = await proxy.get(url);
    assert.ok(status === 502 || !complete);
    assert.ok(!bytes.includes(file.subarray(0, 16)));
  });

  it('is confirmed by its ETag and never by its date, though it is fresh', async () => {
    const [proxy, origin] = await scene();
    const url = origin.serve('/f', file, { ...fresh, lastModified });
    for (let run = 0; run < 2; run++) assertDelivered(await proxy.get(url, login), file);

    assert.deepEqual(conditionsAt(origin), [[], ['if-none-match']]);
  });

  it('is not confirmed by a weak ETag', async () => {
    const [proxy, origin] = await scene();
    const url = origin.serve(byDigest, file, { etag: 'W/"1"' });
    await proxy.get(url, login);
    assert.equal((await proxy.daemon.stats()).heldBytes, file.length);

    assertDelivered(await proxy.get(url, login), file);
    assert.deepEqual(conditionsAt(origin), [[], []]);
  });

  it('is confirmed by the headers of a 200 if its URL names its digest', async () => {
    const [proxy, origin] = await scene();
    const url = origin.serve(byDigest, file, { etag: false });
    await proxy.get(url, login);
    origin.serve(byDigest, file, { etag: false, stall: { after: 0 } });

    assertDelivered(await proxy.get(url, login), file);
    assert.deepEqual([origin.requests.length, origin.bytesSent], [2, file.length]);
  });

  it('is not confirmed by a 200 of another size', async () => {
    const [proxy, origin] = await scene();
    const url = origin.serve(byDigest, file, { etag: false });
    await proxy.get(url, login);
    origin.serve(byDigest, Buffer.alloc(other.length), { etag: false });

    const { status, complete, bytes } = await proxy.get(url, login);
    assert.ok(status === 502 || !complete);
    assert.ok(!bytes.includes(file.subarray(0, 16)));
  });

  it('is passed on and not kept if nothing could confirm it', async () => {
    const [proxy, origin] = await scene();
    const got = await proxy.get(origin.serve('/f', file, { ...fresh, etag: false }), login);

    assertDelivered(got, file);
    assert.deepEqual([got.word, (await proxy.daemon.stats()).heldBytes], ['passed', 0]);
  });

  it('is completed with Range and If-Range when its first half is held', async () => {
    const [proxy, origin] = await scene();
    const url = origin.serve('/f', file, { ...fresh, etag: '"1"' });
    const half = file.length / 2;
    await proxy.range(url, `0-${half - 1}`, login.headers);

    assertDelivered(await proxy.get(url, login), file);
    const { headers } = origin.requests[1];
    assert.deepEqual([headers.range, headers['if-range']], [`bytes=${half}-`, '"1"']);
  });

  it('is shared while it arrives only with a client whom the origin accepts', async () => {
    const [proxy, origin] = await scene();
    const [half, until] = [file.length / 2, gate()];
    const url = origin.serve('/f', file, ({ headers: { authorization } }, count) => {
      if (authorization === 'Bearer wrong') return { status: 401 };
      return { ...fresh, etag: '"1"', stall: count === 1 ? { after: half, until } : undefined };
    });
    const first = await proxy.open(url, login);
    await first.received(half);

    const refused = await proxy.get(url, { headers: { Authorization: 'Bearer wrong' } });
    const second = await proxy.open(url, { headers: { Authorization: 'Bearer two' } });
    until.open();

    assert.equal(refused.status, 401);
    for (const { finished } of [first, second]) assertDelivered(await finished, file);
    assert.deepEqual(
      origin.requests.map(({ headers }) => headers.authorization),
      ['Bearer one', 'Bearer wrong', 'Bearer two'],
    );
    assert.equal(origin.bytesSent, file.length);
  });
});
