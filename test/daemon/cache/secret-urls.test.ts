import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { blobKey } from '../../../src/daemon/shared/layout.js';
import { digestHeader, KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import { startProxy, type TestProxy } from '../../support/proxy.js';
import { aptTree, IN_RELEASE, PACKAGES, publish } from '../../support/repository.js';
import { push, startS3, type S3Server } from '../../support/s3.js';

const file = seededBytes(10 * KiB, 1);
const checksum = sha256(file);
const SECRET = 'q7Zk2Vw9XbT4mN8rLc1Yd5Hs';
const FRESH = { headers: { 'Cache-Control': 'max-age=600' } };

describe('under default settings', () => {
  let proxy: TestProxy;
  let origin: Mirror;
  let s3: S3Server;
  const network = () => s3.network({ digestsOnly: undefined });
  const isPublic = async () =>
    (await proxy.get(origin.url(`/v2/any/blobs/sha256:${checksum}`))).bytes.equals(file);

  async function uploaded(): Promise<string[]> {
    await push(proxy.daemon, { network: network() });
    return s3.keysIn('blobs');
  }

  beforeEach(async () => {
    [proxy, origin, s3] = await Promise.all([startProxy(), startMirror(), startS3()]);
  });

  describe('the bucket', () => {
    it('takes a file whose digest came from the user or a redirect, and no record', async () => {
      const second = seededBytes(KiB, 2);
      await proxy.daemon.fetch(origin.serve('/a', file), { checksum });
      await proxy.daemon.fetch(
        origin.redirect('/r', origin.serve('/b', second), { Digest: digestHeader(second) }),
      );
      assert.deepEqual((await uploaded()).sort(), [checksum, sha256(second)].map(blobKey).sort());
      assert.deepEqual(s3.keysIn('urls'), []);
    });

    it("neither takes nor gives a file on its own response's word", async () => {
      const large = seededBytes(2 * MiB, 3);
      await proxy.daemon.fetch(origin.serve('/plain', file), { network: network() });
      const url = origin.serve('/large', large, { headers: { Digest: digestHeader(large) } });
      await proxy.daemon.fetch(url, { network: network() });
      assert.deepEqual(await uploaded(), []);
      assert.deepEqual(s3.calls, []);
    });

    it('needs a strong validator and a sure end to share by URL', async () => {
      await proxy.daemon.fetch(origin.serve('/a', file, { etag: false }));
      const cut = origin.handle('/b', (request) =>
        request.socket.end('HTTP/1.1 200 OK\r\nETag: "1"\r\n\r\nsome'),
      );
      await proxy.daemon.fetch(cut);
      assert.equal((await push(proxy.daemon, { network: s3.network() })).withheldFiles, 2);
    });
  });

  describe('a URL with something unguessable', () => {
    for (const target of [`/s/${SECRET}/f.bin`, `/f.bin?id=${SECRET}`]) {
      it(`keeps its file private, also with a checksum and after digest --add: ${target}`, async () => {
        origin.serve(target.split('?')[0], file, FRESH);
        await proxy.daemon.fetch(origin.url(target), { checksum, network: network() });
        const path = join(proxy.daemon.root, 'copy');
        await writeFile(path, file);
        await proxy.daemon.control.call('/v1/add', { path });
        assert.deepEqual([await uploaded(), await isPublic()], [[], false]);
        assert.equal((await proxy.get(origin.url(target))).word, 'hit');
      });
    }

    it('is judged by itself, and not by a key that leaves the secret out', async () => {
      await proxy.daemon.configure('[[rule]]\nkey = "$scheme://$proxy_host$uri"');
      const url = origin.serve('/f.bin', file, ({ url }) =>
        url?.includes(SECRET) ? FRESH : { status: 403 },
      );
      assert.deepEqual((await proxy.get(`${url}?id=${SECRET}`)).bytes, file);
      for (const query of ['', '?id=Xb4mNT8rLc1Yd5Hsq7Zk2Vw9'])
        assert.equal((await proxy.get(url + query)).status, 403);
    });

    it('is not told to a mirror', async () => {
      const mirror = await startMirror();
      const headers = {
        Digest: digestHeader(file),
        Link: `<${mirror.serve('/f', file)}>; rel=duplicate`,
      };
      await proxy.daemon.fetch(origin.redirect(`/${SECRET}/f`, '/gone', headers));
      assert.ok(mirror.requests.length > 0);
      assert.doesNotMatch(JSON.stringify(mirror.requests), new RegExp(SECRET));
    });

    it('is public if a public redirect gave it out', async () => {
      await proxy.follow(origin.redirect('/r', origin.serve(`/${SECRET}/f.bin`, file)));
      assert.ok(await isPublic());
    });

    it('is public if a public index lists it', async () => {
      const path = `pool/${SECRET}/a_1_amd64.deb`;
      const root = publish(origin, '/apt/', aptTree({ [path]: file }));
      for (const name of [IN_RELEASE, PACKAGES, path]) await proxy.get(root + name);
      assert.ok(await isPublic());
    });

    it("is public if that is the file's own digest", async () => {
      await proxy.daemon.fetch(origin.serve(`/${checksum}/f.bin`, file), { checksum });
      assert.deepEqual(await uploaded(), [blobKey(checksum)]);
    });
  });
});
