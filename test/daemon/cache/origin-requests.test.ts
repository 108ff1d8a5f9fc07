import assert from 'node:assert/strict';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startDaemon } from '../../support/daemon.js';
import { METALINK_TYPE } from '../../support/metalink.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import { startProxy } from '../../support/proxy.js';

const [file, other] = [seededBytes(200 * KiB), seededBytes(200 * KiB, 2)];
const lastModified = 'Mon, 01 Jan 2024 00:00:00 GMT';
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const withDaemon = () => Promise.all([startDaemon(), startMirror()]);
const withProxy = () => Promise.all([startProxy(), startMirror()]);

/** Each request's method, with the names of its conditions and its range. */
function requestsTo({ requests }: Mirror): string[] {
  return requests.map(({ method, headers }) => {
    const names = Object.keys(headers).filter((name) => /^(if-|range$)/.test(name));
    return [method, ...names.sort()].join(' ');
  });
}

describe('a cached file', () => {
  it('is revalidated by its ETag and its date, and with a refresh by its ETag alone', async () => {
    const [daemon, origin] = await withDaemon();
    const url = origin.serve('/f', file, { lastModified });
    for (const refresh of [false, false, true])
      assertDelivered(await daemon.fetch(url, { refresh }), file);

    assert.deepEqual(requestsTo(origin), [
      'GET',
      'GET if-modified-since if-none-match',
      'GET if-none-match',
    ]);
  });

  it('is revalidated for a proxy client by its date if it has no ETag', async () => {
    const [proxy, origin] = await withProxy();
    const url = origin.serve('/f.iso', file, { etag: false, lastModified });
    for (let run = 0; run < 2; run++) assertDelivered(await proxy.get(url), file);

    assert.deepEqual(requestsTo(origin), ['GET', 'GET if-modified-since']);
  });

  it('is downloaded again, though fresh, for a checksum that it does not have', async () => {
    const [daemon, origin] = await withDaemon();
    const url = origin.serve('/f', file, { ...fresh, etag: '"1"' });
    await daemon.fetch(url);
    origin.serve('/f', other, { ...fresh, etag: '"1"' });

    assertDelivered(await daemon.fetch(url, { checksum: sha256(other) }), other);
    assert.deepEqual(requestsTo(origin), ['GET', 'GET']);
  });

  it('is called stale offline once its lifetime is over', async () => {
    const [daemon, origin] = await withDaemon();
    const url = origin.serve('/f', file, fresh);
    await daemon.fetch(url);
    daemon.advance(601_000);

    const result = await daemon.fetch(url, { offline: true });
    assertDelivered(result, file);
    assert.deepEqual([result.status, origin.requests.length], ['stale', 1]);
  });

  it('is completed with Range and If-Range when its first half is held', async () => {
    const [daemon, origin] = await withDaemon();
    const url = origin.serve('/f', file, { etag: '"1"', lastModified });
    const half = file.length / 2;
    await daemon.ranges(url, [`0-${half - 1}`]);

    assertDelivered(await daemon.fetch(url), file);
    assert.deepEqual(requestsTo(origin), ['GET range', 'GET if-range range']);
    const { headers } = origin.requests[1];
    assert.deepEqual([headers.range, headers['if-range']], [`bytes=${half}-`, '"1"']);
  });
});

describe('a response that is not the file', () => {
  it('is followed without asking again if it is a fresh redirect', async () => {
    const [daemon, origin] = await withDaemon();
    const url = origin.redirect('/go', origin.serve('/f', file), fresh.headers, 301);
    for (let run = 0; run < 2; run++) assertDelivered(await daemon.fetch(url), file);

    assert.deepEqual(
      origin.requests.map(({ path }) => path),
      ['/go', '/f', '/f'],
    );
  });

  it('is a hit for a proxy client if it is a fresh 404, but a download asks again', async () => {
    const [proxy, origin] = await withProxy();
    const url = origin.serve('/f', file, { ...fresh, status: 404 });
    await proxy.get(url);
    origin.serve('/f', file);

    const { status, word } = await proxy.get(url);
    assert.deepEqual([status, word, origin.requests.length], [404, 'hit', 1]);
    assertDelivered(await proxy.daemon.fetch(url), file);
  });

  for (const [what, status, headers] of [
    ['a 404', 404, {}],
    ['a Metalink that the client accepts', 200, METALINK_TYPE],
  ] as const) {
    it(`is not checked against the digest in its URL if it is ${what}`, async () => {
      const [proxy, origin] = await withProxy();
      const url = origin.handle(`/by-hash/SHA256/${sha256(file)}`, (_, response) =>
        response.writeHead(status, { ...fresh.headers, ...headers }).end('not the file'),
      );

      const got = await proxy.get(url, { headers: { Accept: METALINK_TYPE['Content-Type'] } });
      assert.deepEqual(
        [got.status, String(got.bytes), got.complete],
        [status, 'not the file', true],
      );
    });
  }
});

describe('a dry run', () => {
  it('learns the size from a HEAD', async () => {
    const [daemon, origin] = await withDaemon();
    const url = origin.serve('/f', file);

    const { status, size } = await daemon.fetch(url, { dryRun: true, deliver: 'none' });
    assert.deepEqual([status, size, requestsTo(origin)], ['planned', file.length, ['HEAD']]);
  });

  it('learns it from the headers of a GET if a HEAD is refused', async () => {
    const [daemon, origin] = await withDaemon();
    const url = origin.serve('/f', file, ({ method }) =>
      method === 'HEAD' ? { status: 405 } : { stall: { after: 0 } },
    );

    const { status, size } = await daemon.fetch(url, { dryRun: true, deliver: 'none' });
    assert.deepEqual([status, size, requestsTo(origin)], ['planned', file.length, ['HEAD', 'GET']]);
  });
});

describe('the origin', () => {
  it('is asked for a closed range if it has ranges but ignores a suffix', async () => {
    const [daemon, origin] = await withDaemon();
    const large = seededBytes(MiB);
    const url = origin.serve('/f', large, ({ headers: { range } }) =>
      range === 'bytes=-10' ? { ranges: 'ignore' } : {},
    );

    assertDelivered(await daemon.ranges(url, ['-10']), large.subarray(-10));
    assert.deepEqual(
      origin.requests.map(({ headers }) => headers.range),
      ['bytes=-10', `bytes=${MiB - 10}-${MiB - 1}`],
    );
  });

  it('is asked for an archive as it is, though the client takes gzip', async () => {
    const [proxy, origin] = await withProxy();
    const headers = { 'Accept-Encoding': 'gzip' };

    assertDelivered(await proxy.get(origin.serve('/f.iso', file), { headers }), file);
    assert.equal(origin.requests[0].headers['accept-encoding'], 'identity');
  });
});
