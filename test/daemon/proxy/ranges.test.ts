import assert from 'node:assert/strict';
import type { DaemonFlags } from '../../../src/protocol/daemon.js';
import { KiB, MiB, seededBytes } from '../../support/bytes.js';
import { gate, startMirror } from '../../support/mirror.js';
import { etagOf, type Behaviour } from '../../support/mirror-file.js';
import { startProxy, type Got } from '../../support/proxy.js';

const file = seededBytes(1000);
const next = seededBytes(1000, 'next');
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };

async function serving(content: Buffer, how: Behaviour = {}, flags: DaemonFlags = {}) {
  const [proxy, mirror] = [await startProxy('', flags), await startMirror()];
  return { proxy, mirror, url: mirror.serve('/f', content, { ...fresh, ...how }) };
}

/** Checks every part against the file, and returns their ranges. */
function partsOf({ status, headers, bytes }: Got, content: Buffer): string[] {
  assert.equal(status, 206);
  const boundary = /^multipart\/byteranges; boundary=(.+)$/.exec(headers['content-type']!)![1];
  const parts = bytes.toString('latin1').split(`\r\n--${boundary}`);
  assert.equal(parts.at(-1), '--\r\n');
  return parts.slice(1, -1).map((part) => {
    const [, first, last, body] = /Content-Range: bytes (\d+)-(\d+)\/\d+\r\n\r\n(.*)/s.exec(part)!;
    assert.deepEqual(Buffer.from(body, 'latin1'), content.subarray(+first, +last + 1));
    return `${first}-${last}`;
  });
}

describe('ranges through the proxy', () => {
  it('fetch only the missing bytes, under one key however they are spelled', async () => {
    const { proxy, mirror, url } = await serving(file);
    const keys = new Set();
    for (const [range, start, end] of [
      ['bytes=0-99', 0, 100],
      ['bytes=0-99', 0, 100],
      ['bytes=10-19', 10, 20],
      ['bytes=50-149', 50, 150],
      ['bytes=0-199', 0, 200],
      ['bytes=00-99', 0, 100],
      ['Bytes= 0-99', 0, 100],
      ['bytes=-100', 900, 1000],
      ['bytes=900-', 900, 1000],
      ['bytes=900-5000', 900, 1000],
    ] as const) {
      const { status, headers, bytes } = await proxy.get(url, { headers: { Range: range } });
      assert.deepEqual(
        [status, headers['content-range'], bytes],
        [206, `bytes ${start}-${end - 1}/1000`, file.subarray(start, end)],
      );
      keys.add(headers['x-cache-key']);
    }
    assert.deepEqual([mirror.bytesSent, keys.size], [300, 1]);
    assert.deepEqual((await proxy.get(url)).bytes, file);
    assert.deepEqual([(await proxy.range(url, '5-')).word, mirror.bytesSent], ['hit', 1000]);
  });

  it('make a plain GET a hit after 0-', async () => {
    const { proxy, url } = await serving(file);
    await proxy.range(url, '0-');
    assert.equal((await proxy.get(url)).word, 'hit');
  });

  it('cost a seek about what it asked for, and a linear read one request', async () => {
    const large = seededBytes(8 * MiB);
    const { proxy, mirror, url } = await serving(large);
    await proxy.range(url, '5000000-5000009');
    assert.equal(mirror.bytesSent, 10);
    assert.ok((await proxy.get(mirror.serve('/g', large))).bytes.equals(large));
    assert.equal(mirror.requestsFor('/g').length, 1);
  });

  for (const count of [3, 250]) {
    it(`come ${count} at a time as multipart, cold and warm, from an origin that allows one`, async () => {
      const content = seededBytes(2 * MiB);
      const { proxy, mirror, url } = await serving(content);
      const ranges = Array.from(
        { length: count },
        (_, n) => `${n * 8000}-${n * 8000 + 99}`,
      ).reverse();
      assert.deepEqual(partsOf(await proxy.range(url, ranges.join()), content), ranges);
      const asked = mirror.requests.length;
      assert.deepEqual(partsOf(await proxy.range(url, ranges.join()), content), ranges);
      assert.equal(mirror.requests.length, asked);
    });
  }

  it('leave out a part that is past the end', async () => {
    const { proxy, url } = await serving(file);
    const got = await proxy.range(url, '5000-5009,600-609');
    assert.deepEqual([got.status, got.bytes], [206, file.subarray(600, 610)]);
  });

  it('are merged when they repeat each other, and ignored when malformed or too many', async () => {
    const { proxy, url } = await serving(file);
    assert.deepEqual((await proxy.range(url, Array(500).fill('0-').join())).bytes, file);
    for (const Range of [
      'bytes=50-10',
      'bytes=abc',
      'items=0-1',
      `bytes=${Array(1025).fill('0-0').join()}`,
    ]) {
      const got = await proxy.get(url, { headers: { Range } });
      assert.deepEqual([got.status, got.bytes], [200, file]);
    }
  });

  it('get a 416 past the end, without asking once the length is known', async () => {
    const { proxy, mirror, url } = await serving(file);
    const cold = await proxy.range(url, '1000-');
    await proxy.range(url, '0-9');
    const asked = mirror.requests.length;
    for (const { status, headers } of [cold, await proxy.range(url, '1000-')])
      assert.deepEqual([status, headers['content-range']], [416, 'bytes */1000']);
    assert.equal(mirror.requests.length, asked);
  });

  it('do not keep an empty file from being a 200', async () => {
    const { proxy, url } = await serving(Buffer.alloc(0));
    for (const got of [await proxy.get(url), await proxy.get(url)])
      assert.deepEqual([got.status, got.complete, got.bytes.length], [200, true, 0]);
  });

  it('are cut from one stored copy when the origin ignores them', async () => {
    const { proxy, mirror, url } = await serving(file, { ranges: 'ignore' });
    assert.deepEqual((await proxy.range(url, '10-19')).bytes, file.subarray(10, 20));
    assert.deepEqual((await proxy.range(url, '500-')).bytes, file.subarray(500));
    assert.deepEqual([(await proxy.get(url)).bytes, mirror.requests.length], [file, 1]);
  });

  it('leave such a copy unstored with --no-cache-complete-responses', async () => {
    const { proxy, url } = await serving(
      file,
      { ranges: 'ignore' },
      { cacheCompleteResponses: false },
    );
    const got = await proxy.range(url, '10-19');
    assert.deepEqual([got.status, got.word, got.bytes], [200, 'passed', file]);
  });

  for (const directive of ['no-store', 'private']) {
    it(`pass through when ${directive}, unless --no-verify-cacheability`, async () => {
      const how = { headers: { 'Cache-Control': `${directive}, max-age=600` } };
      for (const verifyCacheability of [true, false]) {
        const { proxy, mirror, url } = await serving(file, how, { verifyCacheability });
        for (const got of [await proxy.range(url, '10-19'), await proxy.range(url, '10-19')])
          assert.deepEqual([got.status, got.bytes], [206, file.subarray(10, 20)]);
        assert.equal(mirror.bytesSent, verifyCacheability ? 20 : 10);
      }
    });
  }

  it('are revalidated without a lifetime, and once for the whole object when stale', async () => {
    const { proxy, mirror, url } = await serving(file);
    const ageless = mirror.serve('/ageless', file);
    await proxy.range(ageless, '0-9');
    assert.equal((await proxy.range(ageless, '0-9')).word, 'revalidated');
    for (const range of ['0-9', '500-509']) await proxy.range(url, range);
    proxy.daemon.advance(601_000);
    const date = new Date(Date.now() + 601_000).toUTCString();
    mirror.serve('/f', file, { headers: { ...fresh.headers, Date: date } });
    assert.equal((await proxy.range(url, '0-9')).word, 'revalidated');
    assert.equal((await proxy.range(url, '500-509')).word, 'hit');
  });

  for (const considerIms of [false, true]) {
    it(`${considerIms ? 'heed' : 'ignore'} X-Crr-Ims, and never send it on`, async () => {
      const { proxy, mirror, url } = await serving(file, {}, { considerIms });
      const word = async (ims: string) =>
        (await proxy.range(url, '0-9', { 'X-Crr-Ims': ims })).word;
      const date = (offset: number) => new Date(Date.now() + offset).toUTCString();
      await word(date(0));
      assert.deepEqual([await word(date(-60_000)), await word('junk')], ['hit', 'hit']);
      proxy.daemon.advance(5000);
      assert.equal(await word(date(3000)), considerIms ? 'revalidated' : 'hit');
      assert.equal(await word(date(1e10)), 'hit');
      assert.ok(mirror.requests.every(({ headers }) => !headers['x-crr-ims']));
    });
  }

  it('store a 404 with a lifetime once for the URL', async () => {
    const { proxy, mirror, url } = await serving(file, { status: 404 });
    for (const range of ['0-9', '10-19']) assert.equal((await proxy.range(url, range)).status, 404);
    assert.equal(mirror.requests.length, 1);
  });

  it('are retired by a new validator', async () => {
    const { proxy, mirror, url } = await serving(file);
    await proxy.range(url, '0-499');
    mirror.serve('/f', next, fresh);
    assert.deepEqual((await proxy.range(url, '500-999')).bytes, next.subarray(500));
    assert.deepEqual((await proxy.range(url, '0-499')).bytes, next.subarray(0, 500));
  });

  for (const etag of [undefined, false, 'W/"same"'] as const) {
    it(`are not joined to a changed file whose ETag is ${etag ?? 'strong'}`, async () => {
      const { proxy, mirror, url } = await serving(file, { etag });
      await proxy.range(url, '0-499');
      mirror.serve('/f', next, { ...fresh, etag });
      assert.deepEqual((await proxy.get(url)).bytes, next);
    });
  }

  for (const held of [undefined, '0-99', '0-']) {
    it(`obey If-Range with ${held ?? 'nothing'} held`, async () => {
      for (const [condition, range, expected] of [
        [etagOf(file), '10-19', file.subarray(10, 20)],
        ['"old"', '10-19', file],
        ['"old"', '5000-', file],
        ['Mon, 01 Jan 2001 00:00:00 GMT', '10-19', file],
      ] as const) {
        const { proxy, url } = await serving(file);
        if (held) await proxy.range(url, held);
        const got = await proxy.range(url, range, { 'If-Range': condition });
        assert.deepEqual([got.status, got.bytes], [expected === file ? 200 : 206, expected]);
      }
    });
  }

  it('come after preconditions, no-cache and HEAD', async () => {
    const { proxy, url } = await serving(file);
    await proxy.get(url);
    assert.equal((await proxy.range(url, '0-9', { 'If-None-Match': etagOf(file) })).status, 304);
    assert.equal((await proxy.range(url, '0-9', { 'If-Match': '"old"' })).status, 412);
    assert.equal(
      (await proxy.range(url, '0-9', { 'Cache-Control': 'no-cache' })).word,
      'revalidated',
    );
    const head = await proxy.get(url, { method: 'HEAD', headers: { Range: 'bytes=0-9' } });
    assert.deepEqual(
      [head.status, head.word, head.headers['content-length']],
      [200, 'hit', '1000'],
    );
  });

  for (const method of ['PURGE', 'PUT']) {
    it(`all go with a ${method}, also those beyond a gap`, async () => {
      const { proxy, url } = await serving(file);
      for (const range of ['0-9', '900-909']) await proxy.range(url, range);
      assert.equal((await proxy.get(url, { method })).status, 200);
      assert.equal((await proxy.daemon.lookup(url)).heldBytes, 0);
      assert.equal((await proxy.range(url, '900-909')).word, 'downloaded');
    });
  }

  it('do not collide with a URL that looks like their key', async () => {
    const { proxy, mirror, url } = await serving(file);
    await proxy.range(url, '0-99');
    assert.deepEqual((await proxy.get(mirror.serve('/f-bytes=0-99', next, fresh))).bytes, next);
    assert.deepEqual((await proxy.range(url, '0-99')).bytes, file.subarray(0, 100));
  });

  it('are placed by Content-Range, not by what was asked', async () => {
    const { proxy, mirror, url } = await serving(file);
    mirror.handle('/f', (_, response) => {
      const headers = { ...fresh.headers, ETag: etagOf(file), 'Content-Range': 'bytes 0-99/1000' };
      response.writeHead(206, headers).end(file.subarray(0, 100));
      mirror.serve('/f', file, fresh);
    });
    assert.deepEqual((await proxy.range(url, '500-599')).bytes, file.subarray(500, 600));
  });

  it('cost one request when ten clients ask a slow origin at once', async () => {
    const opened = gate();
    const { proxy, mirror, url } = await serving(seededBytes(64 * KiB), { gate: opened });
    const asking = Array.from({ length: 10 }, () => proxy.range(url, '0-999'));
    await mirror.asked(1);
    await proxy.get('/');
    opened.open();
    for (const got of await Promise.all(asking)) assert.deepEqual(got.bytes, file);
    assert.equal(mirror.requests.length, 1);
  });
});
