import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { assertDelivered } from '../../support/assertions.js';
import { digestHeader, KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startMirror } from '../../support/mirror.js';
import { sendFile } from '../../support/mirror-file.js';
import { startProxy } from '../../support/proxy.js';
import { startScene } from '../../support/scene.js';

describe('a body with a content coding', () => {
  const text = Buffer.from('semel '.repeat(100_000));
  const packed = gzipSync(text);
  const headers = { 'Content-Encoding': 'gzip' };

  it('keeps the wire bytes of a tarball that is labelled gzip', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f.tar.gz', packed, { headers });

    assertDelivered(
      await daemon.fetch(url, { checksum: sha256(packed), deliver: 'stream' }),
      packed,
    );
    assert.equal(origin.requests[0].headers['accept-encoding'], 'identity');
  });

  for (const deliver of ['file', 'stream'] as const) {
    it(`decodes only when the decoded form has the digest (${deliver})`, async () => {
      const [daemon, origin] = await startScene();
      const url = origin.serve('/f', packed, { headers, framing: 'chunked' });

      assert.equal(
        (await daemon.fetch(url, { checksum: sha256(Buffer.from('other')), deliver })).error?.code,
        'digest-mismatch',
      );
      assertDelivered(
        await daemon.fetch(url, { checksum: sha256(text), size: text.length, deliver }),
        text,
      );
    });
  }

  it('never joins ranges of two codings', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.handle('/f', (request, response, count) =>
      sendFile(request, response, count === 1 ? packed : text, {
        etag: '"1"',
        ...(count === 1 && { headers, cutAfter: 200, framing: 'chunked' }),
      }),
    );

    assertDelivered(await daemon.fetch(url), text);
  });

  describe('that is slow enough to be read while it arrives', () => {
    const file = seededBytes(300 * KiB);
    const coded = gzipSync(file);
    const slowly = (more = {}) => ({ headers: { ...headers, ...more }, pace: 250 * KiB });

    it("is streamed decoded if that has a redirect's digest", async () => {
      const [daemon, origin] = await startScene();
      const target = origin.serve('/pub/f', coded, slowly());
      const url = origin.redirect('/f', target, { Digest: digestHeader(file) });
      assertDelivered(await daemon.fetch(url, { deliver: 'stream' }), file);
    });

    for (const [form, expected, coding, framing] of [
      ['decoded', file, undefined, 'length'],
      ['decoded', file, undefined, 'chunked'],
      ['coded', coded, 'gzip', 'length'],
      ['coded', coded, 'gzip', 'chunked'],
    ] as const) {
      it(`reaches a proxy client ${form} if that has the response's digest (${framing})`, async () => {
        const [proxy, origin] = [await startProxy(), await startMirror()];
        const more = { Digest: digestHeader(expected), 'Cache-Control': 'max-age=60' };
        const url = origin.serve('/f', coded, { ...slowly(more), framing });
        const first = await Promise.all([proxy.get(url), proxy.get(url)]);
        for (const got of [...first, await proxy.get(url)]) {
          assertDelivered(got, expected);
          assert.deepEqual([got.complete, got.headers['content-encoding']], [true, coding]);
        }
      });
    }

    it('gives a range of its wire bytes without waiting for the rest', async () => {
      const [daemon, origin] = await startScene();
      const url = origin.serve(`/by-hash/SHA256/${sha256(coded)}`, coded, slowly());
      assertDelivered(await daemon.ranges(url, ['10-19']), coded.subarray(10, 20));
    });
  });
});
