import assert from 'node:assert/strict';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { digestHeader, digestOf, KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { sendFile } from '../../support/mirror-file.js';
import { startScene } from '../../support/scene.js';

const [file, other] = [seededBytes(400 * KiB), seededBytes(400 * KiB, 'other')];

describe('a download', () => {
  it('gets, with a refresh, a file that was replaced by one with an older date', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, {
      etag: false,
      lastModified: 'Fri, 01 Mar 2024 00:00:00 GMT',
    });
    await daemon.fetch(url);
    origin.handle('/f', (request, response) =>
      request.headers['if-modified-since']
        ? response.writeHead(304).end()
        : sendFile(request, response, other, { etag: false }),
    );
    assertDelivered(await daemon.fetch(url, { refresh: true }), other);
  });

  it('asks again after a 404 that the server lets caches keep', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, (_, count) =>
      count === 1 ? { status: 404, headers: { 'Cache-Control': 'max-age=600' } } : {},
    );
    assert.equal((await daemon.fetch(url)).error?.code, 'http-status');
    assertDelivered(await daemon.fetch(url), file);
  });

  it("goes by the user's checksum against a wrong header, of any algorithm", async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, { headers: { Digest: digestHeader(other) } });
    for (const checksum of [`sha-512=${digestOf(file, 'sha512')}`, sha256(file)])
      assertDelivered(await daemon.fetch(url, { checksum, refresh: true }), file);
  });
});

describe('a few bytes cost a few bytes', () => {
  for (const [form, range] of [
    ['a suffix', '-10'],
    ['an open range', `${file.length - 10}-`],
  ]) {
    for (const status of [400, 416, 501]) {
      it(`from a server that answers ${status} to ${form}`, async () => {
        const [daemon, origin] = await startScene();
        const url = origin.serve('/f', file, ({ headers }) =>
          /^bytes=\d+-\d+$/.test(headers.range ?? '') ? {} : { status },
        );
        assertDelivered(await daemon.ranges(url, [range]), file.subarray(-10));
        assertAtMost(origin.bytesSent, 11);
      });
    }
  }
});
