import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get, type ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { sendFile } from '../../support/mirror-file.js';
import { startMirror } from '../../support/mirror.js';
import { startProxy } from '../../support/proxy.js';

const [file, other] = [seededBytes(200 * KiB), seededBytes(200 * KiB, 'other')];
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const scene = () => Promise.all([startProxy(), startMirror(), startMirror()]);

describe('a signed redirect target', () => {
  it('is downloaded once although the client follows a new signature each time', async () => {
    const [proxy, forge, storage] = await scene();
    const stored = storage.serve('/asset', file, fresh);
    const url = forge.redirect('/release', (_, count) => `${stored}?sig=${count}`);

    for (let count = 0; count < 2; count++) assertDelivered(await proxy.follow(url), file);
    assertDelivered(await proxy.daemon.fetch(url), file);
    assert.equal(storage.bytesSent, file.length);
    assert.equal((await proxy.daemon.list()).files[0].private, false);
  });

  it('is downloaded again when another query has another file', async () => {
    const [proxy, forge, storage] = await scene();
    const stored = storage.handle('/get', (request, response, count) =>
      sendFile(request, response, count === 1 ? file : other, fresh),
    );
    const url = forge.redirect('/latest', (_, count) => `${stored}?id=${count}`);

    assertDelivered(await proxy.follow(url), file);
    assertDelivered(await proxy.follow(url), other);
  });
});

describe('an index page', () => {
  it('travels compressed for clients that take that, and plain for the others', async () => {
    const [proxy, origin] = await scene();
    const page = Buffer.from('{"versions": {}}'.repeat(1000));
    const packed = gzipSync(page);
    const url = origin.handle('/package', (request, response) =>
      request.headers['accept-encoding']?.includes('gzip')
        ? sendFile(request, response, packed, {
            headers: { ...fresh.headers, 'Content-Encoding': 'gzip' },
            framing: 'chunked',
          })
        : sendFile(request, response, page, fresh),
    );

    for (const word of ['downloaded', 'hit']) {
      const got = await proxy.get(url, { headers: { 'Accept-Encoding': 'gzip, zstd' } });
      assert.deepEqual(
        [got.word, got.headers['content-encoding'], got.bytes],
        [word, 'gzip', packed],
      );
    }
    assertDelivered(await proxy.get(url, { headers: { 'Accept-Encoding': 'gzip;q=0' } }), page);
    assert.deepEqual(
      origin.requests.map(({ headers }) => headers['accept-encoding']),
      ['gzip', 'identity'],
    );
  });

  it('is a hit in a coding that the server gives unasked', async () => {
    const [proxy, origin] = await scene();
    const headers = { ...fresh.headers, 'Content-Encoding': 'utf-8' };
    const url = origin.serve('/package', file, { headers });

    for (const word of ['downloaded', 'hit']) {
      const got = await proxy.get(url, { headers: { 'Accept-Encoding': 'gzip' } });
      assert.deepEqual([got.word, got.headers['content-encoding']], [word, 'utf-8']);
    }
  });
});

describe('a file without a stated lifetime', () => {
  it('is asked about each time, whatever its name and its age', async () => {
    const [proxy, origin] = await scene();
    const lastModified = new Date(0).toUTCString();
    for (const path of ['/repo-1.2.db', '/tool-1.2.bin', '/installer-latest-x86_64.sh']) {
      const url = origin.serve(path, file, { lastModified });
      await proxy.get(url);
      assert.equal((await proxy.get(url)).word, 'revalidated');
    }
  });
});

describe('requests that overlap', () => {
  const cases = [
    [{ 'Content-Type': 'application/json' }, 3],
    [{ 'Cache-Control': 'no-cache' }, 3],
    [{ 'Content-Type': 'application/json', 'Cache-Control': 'max-age=60' }, 1],
    [{ 'Content-Type': 'application/gzip' }, 1],
  ] as const;
  for (const [headers, expected] of cases) {
    it(`get ${expected} of 3 possible answers, given ${JSON.stringify(headers)}`, async () => {
      const [proxy, origin] = await scene();
      let count = 0;
      const unfinished: ServerResponse[] = [];
      const url = origin.handle('/token', (_, response) => {
        response.writeHead(200, headers).write(String(++count));
        unfinished.push(response);
      });

      const { hostname: host, port } = new URL(proxy.url);
      const ask = () => once(get({ host, port, path: url, agent: false }), 'response');
      const heads = await Promise.all([ask(), ask(), ask()]);
      for (const response of unfinished) response.end();
      const bodies = await Promise.all(heads.map(([response]) => text(response)));
      assert.deepEqual([new Set(bodies).size, count], [expected, expected]);
    });
  }
});

describe('a HEAD for a blob', () => {
  it('is answered by the registry that is asked, though the bytes are held', async () => {
    const [proxy, from, to] = await scene();
    const path = `/v2/app/blobs/sha256:${sha256(file)}`;
    assertDelivered(await proxy.get(from.serve(path, file, fresh)), file);

    assert.equal((await proxy.get(from.url(path), { method: 'HEAD' })).status, 200);
    assert.equal((await proxy.get(to.url(path), { method: 'HEAD' })).status, 404);
  });
});
