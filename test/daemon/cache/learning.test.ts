import assert from 'node:assert/strict';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { digestHeader, digestOf, KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { meta4, METALINK_TYPE } from '../../support/metalink.js';
import { sendFile } from '../../support/mirror-file.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(512 * KiB);
const other = seededBytes(512 * KiB, 2);
const hex = sha256(file);
const base64 = digestOf(file, 'sha256', 'base64');
const Digest = digestHeader(file);

describe('learning a digest before downloading', () => {
  const carriers = {
    'several Digest lines': {
      Digest: [`MD5=${digestOf(file, 'md5', 'base64')}`, `sha-256=${base64}`],
    },
    'Repr-Digest': { 'Repr-Digest': `sha-256=:${base64}:` },
    'X-Linked-Etag': { 'X-Linked-Etag': `"${hex}"` },
    'Content-Sha256': { 'Content-Sha256': hex },
    'X-Checksum-Sha256': { 'X-Checksum-Sha256': hex },
    'Docker-Content-Digest': { 'Docker-Content-Digest': `sha256:${hex}` },
  };
  for (const [carrier, headers] of Object.entries(carriers)) {
    it(`reads ${carrier} on the second of two redirects`, async () => {
      const [daemon, redirector, mirror] = await startScene();
      await daemon.fetch(redirector.serve('/seed', file));
      const second = redirector.redirect('/second', mirror.serve('/f', file), headers);

      assertDelivered(await daemon.fetch(redirector.redirect('/first', second, {}, 301)), file);
      assert.equal(mirror.requests.length, 0);
    });
  }

  for (const path of [
    `/f#sha256=${hex}`,
    `/by-hash/SHA256/${hex}`,
    `/v2/app/blobs/sha256:${hex}`,
  ]) {
    it(`reads the URL ${path.replace(hex, '…')}`, async () => {
      const [daemon, seed, origin] = await startScene();
      await daemon.fetch(seed.serve('/f', file));

      assertDelivered(await daemon.fetch(origin.url(path)), file);
      assert.equal(origin.requests.length, 0);
    });
  }

  it('never guesses from an ETag', async () => {
    const [daemon, origin] = await startScene();
    await daemon.fetch(origin.serve('/seed', file));

    assertDelivered(await daemon.fetch(origin.serve('/f', other, { etag: `"${hex}"` })), other);
  });

  it("does not take a redirect's digest of its own body for the file's", async () => {
    const [daemon, origin] = await startScene();
    const body = Buffer.from('Moved');
    const headers = {
      Location: origin.serve('/f', file),
      'Repr-Digest': `sha-256=:${digestOf(body, 'sha256', 'base64')}:`,
    };

    assertDelivered(
      await daemon.fetch(
        origin.handle('/go', (_, response) => response.writeHead(302, headers).end(body)),
      ),
      file,
    );
  });

  it('asks mirrorbits for the hash, and then uses its Links', async () => {
    const [daemon, redirector, bad, good] = await startScene();
    const headers = {
      Server: 'Mirrorbits/v0.6',
      Location: bad.url('/f'),
      Link: `<${good.serve('/f', file)}>; rel=duplicate; pri=1; geo=`,
    };
    const url = redirector.handle('/f', (request, response) =>
      request.url?.endsWith('?sha256')
        ? response.end(`${hex}  f`)
        : response.writeHead(302, headers).end(),
    );

    const result = await daemon.fetch(url);
    assertDelivered(result, file);
    assert.equal(result.verified, true);
  });
});

describe('Metalink/HTTP', () => {
  const duplicate = (url: string, more = '') => `<${url}>; rel=duplicate${more}`;

  it('makes one download of a redirect and its Links, trying near and preferred mirrors first', async () => {
    const [daemon, redirector, dead, far, near] = await startScene();
    const Link = [
      duplicate(far.serve('/f', file), '; pri=1; geo=us'),
      duplicate(near.serve('/f', file), '; pri=2; geo=de'),
    ];
    const url = `${redirector.redirect('/f', dead.url('/f'), { Digest, Link })}?token=1`;

    assertDelivered(await daemon.fetch(url, { location: 'de' }), file);
    assert.deepEqual([far.bytesSent, near.bytesSent], [0, file.length]);
    assert.equal(near.requests[0].headers.referer, redirector.url('/f'));
  });

  it('ignores Links that come without a digest', async () => {
    const [daemon, redirector, dead, linked] = await startScene();
    const url = redirector.redirect('/f', dead.url('/f'), {
      Link: duplicate(linked.serve('/f', file)),
    });

    assert.equal((await daemon.fetch(url)).error?.code, 'http-status');
    assert.equal(linked.requests.length, 0);
  });

  it('ignores Links that a mirror sends', async () => {
    const [daemon, redirector, mirror, linked] = await startScene();
    const Link = [duplicate(linked.serve('/f', file)), duplicate(redirector.url('/f'))];
    const url = redirector.redirect(
      '/f',
      mirror.serve('/f', other, { headers: { Digest, Link } }),
      { Digest },
    );

    assert.equal((await daemon.fetch(url)).error?.code, 'digest-mismatch');
    assert.equal(linked.requests.length, 0);
    assert.equal(mirror.requests.length, 1);
  });

  it('repairs from the pieces of a describedby document, which it reads only when it has to download', async () => {
    const [daemon, redirector, bad, good] = await startScene();
    const document = redirector.serve('/f.meta4', meta4(file, [good.serve('/f', file)], 64 * KiB));
    const Link = `<${document}>; rel=describedby; type="application/metalink4+xml"`;
    const url = redirector.redirect('/f', bad.serve('/f', file, { flip: 500 * KiB }), {
      Digest,
      Link,
    });

    for (let run = 0; run < 2; run++) assertDelivered(await daemon.fetch(url), file);
    assertAtMost(good.bytesSent, 64 * KiB);
    assert.equal(redirector.requestsFor('/f.meta4').length, 1);
  });
});

describe('a Metalink by content negotiation', () => {
  const negotiating = (origin, document: Buffer) =>
    origin.handle('/f.deb', (request, response) =>
      request.headers.accept?.includes('metalink4+xml')
        ? sendFile(request, response, document, {
            headers: { ...METALINK_TYPE, Digest: digestHeader(document) },
          })
        : sendFile(request, response, file, {}),
    );

  it("is offered to redirectors but not to mirrors, and the user's checksum applies to its file", async () => {
    const [daemon, front, origin, mirror] = await startScene();
    const url = front.redirect(
      '/f.deb',
      negotiating(origin, meta4(file, [mirror.serve('/f', file)])),
    );

    const result = await daemon.fetch(url, { checksum: hex });
    assertDelivered(result, file);
    assert.equal(result.name, 'f.iso');
    assert.equal(mirror.requests[0].headers.accept, '*/*');
    assert.equal((await daemon.fetch(url)).status, 'digest-hit');
    assert.equal(
      (await daemon.fetch(url, { checksum: sha256(other) })).error?.code,
      'digest-mismatch',
    );
    assert.equal(mirror.bytesSent, file.length);
  });

  it('is not offered with --no-metalink, and done without if it is broken', async () => {
    const [daemon, origin] = await startScene();
    const url = negotiating(origin, Buffer.from('<metalink'));

    assertDelivered(await daemon.fetch(url, { metalink: false }), file);
    assert.equal(origin.requests[0].headers.accept, '*/*');
    assertDelivered(await daemon.fetch(url), file);
  });

  it('is read by its name whatever its type, and a dry run takes no payload', async () => {
    const [daemon, origin, mirror] = await startScene();
    const url = origin.serve('/f.meta4', meta4(file, [mirror.serve('/f', file)]));

    const plan = await daemon.fetch(url, { dryRun: true, deliver: 'none' });
    assert.deepEqual(
      [plan.status, plan.size, plan.sha256, plan.sources],
      ['planned', file.length, hex, [{ url: mirror.url('/f'), bytes: 0 }]],
    );
    assert.equal(mirror.requests.length, 0);
    assertDelivered(await daemon.fetch(url), file);
    assertDelivered(await daemon.fetch(url, { offline: true }), file);
  });

  it("plants nothing under a mirror's URL", async () => {
    const [daemon, liar, victim] = await startScene();
    const url = victim.serve('/f', file, { headers: { 'Cache-Control': 'max-age=600' } });
    assertDelivered(
      await daemon.fetch(liar.serve('/f.meta4', meta4(other, [url, liar.serve('/f', other)]))),
      other,
    );

    assert.equal((await daemon.lookup(url)).cached, false);
    assertDelivered(await daemon.fetch(url), file);
  });
});
