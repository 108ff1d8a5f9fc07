import assert from 'node:assert/strict';
import { assertDelivered } from '../../support/assertions.js';
import { digestHeader, KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startScene } from '../../support/scene.js';

// One that comes with its headers, and one that needs a transfer.
for (const size of [KiB, MiB]) {
  const [file, other] = [seededBytes(size), seededBytes(size, 2)];

  describe(`a cached file of ${size} bytes`, () => {
    it('outlives a mistyped checksum', async () => {
      const [daemon, mirror] = await startScene();
      const url = mirror.serve('/f', file);
      await daemon.fetch(url);

      const { error } = await daemon.fetch(url, { checksum: sha256(other) });
      assert.equal(error?.code, 'digest-mismatch');
      assert.equal((await daemon.fetch(url)).status, 'revalidated');
    });

    it('outlives a new version of which no byte arrives', async () => {
      const [daemon, mirror] = await startScene();
      const url = mirror.serve('/f', file);
      await daemon.fetch(url);
      mirror.handle('/f', (_, response) => {
        response.writeHead(200, { ETag: '"new"', 'Content-Length': size }).flushHeaders();
        response.socket!.end();
      });

      assert.equal((await daemon.fetch(url, { network: { retries: 0 } })).status, 'failed');
      assertDelivered(await daemon.fetch(url, { offline: true }), file);
    });

    it('is fresh only for the login that fetched it', async () => {
      const [daemon, mirror] = await startScene();
      const headers = { 'Cache-Control': 'max-age=600' };
      const url = mirror.serve('/f', file, { headers });
      await daemon.fetch(url, { network: { user: 'a:b' } });
      mirror.serve('/f', other, { headers });

      assert.equal((await daemon.fetch(url, { network: { user: 'a:b' } })).status, 'hit');
      assertDelivered(await daemon.fetch(url, { network: { user: 'c:d' } }), other);
    });

    it('says so when it has no validator', async () => {
      const [daemon, mirror] = await startScene();
      const url = mirror.serve('/f', file, { etag: false });
      await daemon.fetch(url);

      assert.match((await daemon.fetch(url)).reason!, /no validator/);
    });

    it('is known under its redirector and its mirror, after a restart too', async () => {
      const [daemon, redirector, mirror] = await startScene();
      const direct = mirror.serve('/f', file);
      const url = redirector.redirect('/f', direct, { Digest: digestHeader(file) });

      const { sources, verified } = await daemon.fetch(url);
      await daemon.restart();

      assert.deepEqual([sources, verified], [[{ url: direct, bytes: size }], true]);
      assertDelivered(await daemon.fetch(url, { offline: true }), file);
      assert.equal((await daemon.fetch(direct)).status, 'revalidated');
    });

    it('crosses the link once for ten who ask at the same moment', async () => {
      const [daemon, mirror] = await startScene();
      const url = mirror.serve('/f', file);

      const results = await Promise.all(Array.from({ length: 10 }, () => daemon.fetch(url)));
      for (const result of results) assertDelivered(result, file);
      assert.equal(mirror.bytesSent, size);
    });
  });
}
