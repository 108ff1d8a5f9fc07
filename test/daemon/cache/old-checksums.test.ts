import assert from 'node:assert/strict';
import { assertDelivered } from '../../support/assertions.js';
import { digestHeader, KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { sendFile } from '../../support/mirror-file.js';
import { startScene } from '../../support/scene.js';

const [file, other] = [seededBytes(100 * KiB, 1), seededBytes(100 * KiB, 2)];
const checksum = sha256(file);

async function sceneWithVersionOne(path = '/tool-1.0.tgz') {
  const [daemon, first, origin] = await startScene();
  await daemon.fetch(first.serve(path, file), { checksum });
  return { daemon, origin };
}

describe('a checksum whose file is cached', () => {
  it('needs no request under the same name at another mirror', async () => {
    const { daemon, origin } = await sceneWithVersionOne();
    assertDelivered(await daemon.fetch(origin.url('/pub/tool-1.0.tgz'), { checksum }), file);
    assert.deepEqual(origin.requests, []);
  });

  for (const [seen, asked] of [
    ['/tool-1.0.tgz', '/tool-2.0.tgz'],
    ['/v1.0/tool.tgz', '/v2.0/tool.tgz'],
    ['/get?version=1', '/get?version=2'],
    ['/get?token=a&version=1', '/get?token=b&version=2'],
    ['/v1.0.0-rc1/tool.tgz', '/v1.0.0-rc2/tool.tgz'],
    ['/jdk17/tool.tgz', '/jdk21/tool.tgz'],
    ['/tzdata2024a.tgz', '/tzdata2024b.tgz'],
  ]) {
    it(`fails at ${asked} if it was only seen at ${seen}, as on an empty cache`, async () => {
      const { daemon, origin } = await sceneWithVersionOne(seen);
      origin.serve('*', other);
      origin.serve('/get', other);
      for (const result of [
        await daemon.fetch(origin.url(asked), { checksum }),
        await daemon.fetch(origin.url(`${asked}#sha256=${checksum}`)),
      ])
        assert.equal(result.error?.code, 'digest-mismatch');
      const offline = await daemon.fetch(origin.url(asked), { checksum, offline: true });
      assert.equal(offline.error?.code, 'not-cached');
    });
  }

  it('fails at a new version while the old one is still arriving', async () => {
    const [daemon, origin] = await startScene();
    const first = daemon.fetch(origin.serve('/tool-1.0.tgz', file, { pace: 200 * KiB }), {
      checksum,
    });
    await origin.sent(1);
    const second = await daemon.fetch(origin.serve('/tool-2.0.tgz', other), { checksum });
    assert.equal(second.error?.code, 'digest-mismatch');
    assertDelivered(await first, file);
  });

  it('costs one download under a new version that has the same bytes', async () => {
    const { daemon, origin } = await sceneWithVersionOne();
    const url = origin.serve('/tool-2.0.tgz', file);
    for (let run = 0; run < 2; run++) assertDelivered(await daemon.fetch(url, { checksum }), file);
    assert.equal(origin.requests.length, 1);
  });

  it("takes the origin's digest for a new version", async () => {
    const { daemon, origin } = await sceneWithVersionOne();
    const url = origin.redirect('/tool-2.0.tgz', '/gone', { Digest: digestHeader(file) });
    assert.equal((await daemon.fetch(url, { checksum })).status, 'digest-hit');
  });

  it('asks once for the size under another name', async () => {
    const { daemon, origin } = await sceneWithVersionOne();
    const url = origin.redirect('/latest', origin.serve('/renamed.tgz', file));
    for (let run = 0; run < 2; run++) assertDelivered(await daemon.fetch(url, { checksum }), file);
    assert.deepEqual([origin.requests.length, origin.bytesSent], [2, 0]);
  });

  it('goes by the bytes under another name whose size differs or is not told', async () => {
    const { daemon, origin } = await sceneWithVersionOne();
    const shorter = origin.serve('/shorter.tgz', other.subarray(1));
    assert.equal((await daemon.fetch(shorter, { checksum })).error?.code, 'digest-mismatch');
    const withoutHead = origin.handle('/plain.tgz', (request, response) =>
      request.method === 'HEAD'
        ? response.writeHead(405).end()
        : sendFile(request, response, file, {}),
    );
    assertDelivered(await daemon.fetch(withoutHead, { checksum }), file);
  });
});
