import assert from 'node:assert/strict';
import type { OutgoingHttpHeaders } from 'node:http';
import { digestHeader, digestOf, KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { gate, startMirror } from '../../support/mirror.js';
import { startProxy } from '../../support/proxy.js';

const file = seededBytes(256 * KiB);
const other = seededBytes(256 * KiB, 'other');
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const base64 = (algorithm: string, bytes = file) => digestOf(bytes, algorithm, 'base64');
const DIGEST = { Digest: digestHeader(file) };

/** A and B are mirrors of the file. `ask` is a request that the redirector sends to B. */
async function office(config = '') {
  const [proxy, redirector, mirror] = [
    await startProxy(config),
    await startMirror(),
    await startMirror(),
  ];
  const [a, b] = [mirror.serve('/a', file, fresh), mirror.serve('/b', file, fresh)];
  const ask = (headers: OutgoingHttpHeaders = DIGEST, status = 302, location = b) =>
    proxy.get(redirector.redirect('/get', location, headers, status));
  return { proxy, redirector, mirror, a, b, ask };
}

describe('the Location of a redirect with a digest', () => {
  it('is left alone until the bytes are cached, and then names the cached URL', async () => {
    const { proxy, mirror, a, b, ask } = await office();
    assert.equal((await ask()).headers.location, b);
    assert.equal((await proxy.daemon.lookup(b, sha256(file))).location, b);
    await proxy.get(a);
    const { headers } = await ask();
    assert.deepEqual([headers.location, headers.digest], [a, DIGEST.Digest]);
    assert.equal((await proxy.daemon.lookup(b, sha256(file))).location, a);
    mirror.serve('/b', other, fresh);
    assert.deepEqual((await proxy.get(b)).bytes, other, 'B must not be bound to the digest');
  });

  it('is kept only if its cached bytes have the digest', async () => {
    const { proxy, mirror, a, b, ask } = await office();
    const wrong = mirror.serve('/wrong', other, fresh);
    for (const url of [b, a, wrong]) await proxy.get(url);
    assert.equal((await ask()).headers.location, b);
    assert.equal((await ask(DIGEST, 302, wrong)).headers.location, a);
  });

  const spellings: Record<string, OutgoingHttpHeaders> = {
    'in lower case': { Digest: `sha-256=${base64('sha256')}` },
    'among others on one line': { Digest: `MD5=${base64('md5')}, ${DIGEST.Digest}` },
    'among others on several lines': { Digest: [`SHA=${base64('sha1')}`, DIGEST.Digest] },
    'without padding': { Digest: DIGEST.Digest.replace(/=$/, '') },
    'as Repr-Digest': { 'Repr-Digest': `sha-256=:${base64('sha256')}:` },
  };
  for (const [how, headers] of Object.entries(spellings)) {
    it(`is rewritten for a digest ${how}`, async () => {
      const { proxy, a, ask } = await office();
      await proxy.get(a);
      assert.equal((await ask(headers)).headers.location, a);
    });
  }

  it('is rewritten for a SHA-512 alone, once a client has been sent to the file with it', async () => {
    const { proxy, redirector, a, b } = await office();
    const url = redirector.redirect('/get', [a, b], { Digest: `SHA-512=${base64('sha512')}` });
    await proxy.follow(url);
    assert.equal((await proxy.get(url)).headers.location, a);
  });

  it('is left alone for a Link, a weak digest or contradictory ones', async () => {
    const { proxy, a, b, ask } = await office();
    await proxy.get(a);
    for (const headers of [
      { Link: `<${a}>; rel=duplicate` },
      { Digest: `MD5=${base64('md5')}` },
      { Digest: `${DIGEST.Digest}, ${digestHeader(other)}` },
    ])
      assert.equal((await ask(headers)).headers.location, b);
  });

  it("is left alone for a Repr-Digest of the redirect's own body", async () => {
    const { proxy, redirector, b } = await office();
    const body = Buffer.from('moved');
    const headers = {
      Location: b,
      'Repr-Digest': `sha-256=:${base64('sha256', body)}:`,
      ...fresh.headers,
    };
    const url = redirector.handle('/get', (_, response) =>
      response.writeHead(302, headers).end(body),
    );
    for (const got of [await proxy.get(url), await proxy.get(url)])
      assert.deepEqual([got.headers.location, got.bytes], [b, body]);
  });

  it('is resolved first, if it is relative', async () => {
    const { proxy, mirror, a, b } = await office();
    for (const url of [b, a]) await proxy.get(url);
    assert.equal((await proxy.get(mirror.redirect('/get', 'b', DIGEST))).headers.location, 'b');
  });

  it('is rewritten in a redirect that the client will not keep', async () => {
    const { proxy, a, ask } = await office();
    await proxy.get(a);
    for (const [sent, seen] of [
      [301, 302],
      [302, 302],
      [303, 303],
      [307, 307],
      [308, 307],
    ]) {
      const { status, headers } = await ask({ ...DIGEST, Expires: '0' }, sent);
      assert.deepEqual(
        [status, headers.location, headers['cache-control'], headers.expires],
        [seen, a, 'no-store', undefined],
      );
    }
  });

  it('is rewritten for a HEAD, but not for a POST or in a 201', async () => {
    const { proxy, redirector, a, b, ask } = await office();
    await proxy.get(a);
    assert.equal((await ask(DIGEST, 201)).headers.location, b);
    const url = redirector.redirect('/get', b, DIGEST);
    assert.equal((await proxy.get(url, { method: 'HEAD' })).headers.location, a);
    assert.equal((await proxy.get(url, { method: 'POST' })).headers.location, b);
  });

  it('gives way to the verified bytes when the cached URL is stale', async () => {
    const { proxy, mirror, a, b, ask } = await office();
    await proxy.get(a);
    proxy.daemon.advance(601_000);
    const got = await ask();
    assert.deepEqual([got.status, got.word, got.bytes], [200, 'digest-hit', file]);
    const { action, location } = await proxy.daemon.lookup(b, sha256(file));
    assert.deepEqual([action, location], ['serve', null]);
    assert.equal(mirror.requests.length, 1);
  });

  it('never names a URL that has other content by now', async () => {
    const { proxy, mirror, a, ask } = await office();
    await proxy.get(a);
    mirror.serve('/a', other, fresh);
    await proxy.get(a, { headers: { 'Cache-Control': 'no-cache' } });
    const got = await ask();
    assert.deepEqual([got.status, got.bytes], [200, file]);
  });

  it('is left alone when the copy was purged or never stored', async () => {
    const { proxy, mirror, a, b, ask } = await office();
    await proxy.get(mirror.serve('/c', file, { headers: { 'Cache-Control': 'no-store' } }));
    assert.equal((await ask()).headers.location, b);
    await proxy.get(a);
    assert.equal((await proxy.get(a, { method: 'PURGE' })).status, 200);
    assert.equal((await ask()).headers.location, b);
  });

  it('remembers every copy', async () => {
    const { proxy, mirror, a, ask } = await office();
    const c = mirror.serve('/c', file, fresh);
    for (const url of [a, c]) await proxy.get(url);
    await proxy.get(c, { method: 'PURGE' });
    assert.equal((await ask()).headers.location, a);
  });

  it('knows a file that came in ranges', async () => {
    const { proxy, a, ask } = await office();
    await proxy.range(a, '100000-');
    await proxy.range(a, '0-99999');
    assert.equal((await ask()).headers.location, a);
  });

  it('is decided anew each time that a cached redirect is sent', async () => {
    const { proxy, redirector, a, b, ask } = await office();
    const location = async () => (await ask({ ...DIGEST, ...fresh.headers })).headers.location;
    assert.equal(await location(), b);
    await proxy.get(a);
    assert.equal(await location(), a);
    await proxy.get(a, { method: 'PURGE' });
    assert.equal(await location(), b);
    assert.equal(redirector.requests.length, 1);
  });

  it('leaks no token, names no variant and downgrades nothing', async () => {
    const { proxy, mirror, a, ask } = await office();
    await proxy.get(`${a}?token=secret`);
    await proxy.get(mirror.serve('/v', file, { headers: { ...fresh.headers, Vary: 'Cookie' } }));
    assert.deepEqual((await ask()).bytes, file);
    await proxy.get(a);
    const got = await ask(DIGEST, 302, 'https://example.org/b');
    assert.deepEqual([got.headers.location, got.bytes], [undefined, file]);
  });

  it('tells nothing of bytes that were fetched with credentials', async () => {
    const { proxy, a, b, ask } = await office();
    await proxy.daemon.fetch(a, { network: { user: 'name:secret' } });
    assert.equal((await ask()).headers.location, b);
  });

  describe('while the first client is still receiving the file', () => {
    async function halfway(content: Buffer) {
      const { proxy, redirector, mirror, a, b } = await office();
      const rest = gate();
      mirror.serve('/b', content, { ...fresh, stall: { after: 100 * KiB, until: rest } });
      const url = redirector.redirect('/get', [b, a], DIGEST);
      const first = await proxy.open((await proxy.get(url)).headers.location!);
      await first.received(100 * KiB);
      assert.equal((await proxy.daemon.lookup(a, sha256(file))).location, null);
      const second = await proxy.open(url);
      await second.received(100 * KiB);
      rest.open();
      return { proxy, mirror, url, first: await first.finished, second: await second.finished };
    }

    it('lets the second client join that transfer', async () => {
      const { mirror, first, second } = await halfway(file);
      assert.deepEqual([first.bytes, second.bytes, second.word], [file, file, 'digest-hit']);
      assert.equal(mirror.bytesSent, file.length);
    });

    it('holds the second client to the digest, and the mirror to nothing', async () => {
      const { proxy, mirror, first, second } = await halfway(other);
      assert.deepEqual([first.bytes, second.complete], [other, false]);
      assert.deepEqual((await proxy.get(mirror.url('/b'))).bytes, other);
      assert.equal((await proxy.daemon.lookup(undefined, sha256(file))).cached, false);
    });
  });

  describe('with redirects = "follow"', () => {
    const FOLLOW = '[[rule]]\nredirects = "follow"\n';

    it('is followed once, wherever it leads the second time', async () => {
      const { proxy, redirector, mirror, a, b } = await office(FOLLOW);
      const url = redirector.redirect('/get', [a, b], DIGEST);
      assert.deepEqual([(await proxy.get(url)).bytes, (await proxy.get(url)).bytes], [file, file]);
      assert.equal(mirror.bytesSent, file.length);
    });

    it("never completes with a bad mirror's bytes, and has another's for the retry", async () => {
      const { proxy, redirector, mirror, a } = await office(FOLLOW);
      const rest = gate();
      mirror.serve('/a', file, { gate: rest });
      const bad = (await startMirror()).serve('/f', other, { stall: { after: KiB, until: rest } });
      const url = redirector.redirect('/get', bad, { ...DIGEST, Link: `<${a}>; rel=duplicate` });
      const download = await proxy.open(url);
      await download.received(KiB);
      rest.open();
      assert.equal((await download.finished).complete, false);
      assert.deepEqual((await proxy.get(url)).bytes, file);
    });
  });
});
