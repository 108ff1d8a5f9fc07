import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { digestHeader, digestOf, KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { described } from '../../support/metalink.js';
import { CA_FILE, startMirror } from '../../support/mirror.js';
import { sendFile } from '../../support/mirror-file.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(8 * MiB);
const other = seededBytes(8 * MiB, 2);
const checksum = sha256(file);

describe('a download from several mirrors', () => {
  it('uses one connection while that is quick enough', async () => {
    const [daemon, first, second] = await startScene();
    const small = seededBytes(MiB);

    assertDelivered(
      await daemon.fetch(
        undefined,
        described(small, [first.serve('/f', small), second.serve('/f', small)]),
      ),
      small,
    );
    assert.deepEqual([first.requests.length, second.requests.length], [1, 0]);
  });

  it('shares a large file among paced mirrors, one request at a time to each, and streams it in order', async () => {
    const [daemon, ...mirrors] = await startScene();
    const large = seededBytes(24 * MiB);
    const urls = mirrors.map((mirror) => mirror.serve('/f', large, { pace: 3 * MiB }));

    assertDelivered(
      await daemon.fetch(undefined, { ...described(large, urls), deliver: 'stream' }),
      large,
    );
    assert.ok(mirrors.filter(({ bytesSent }) => bytesSent > MiB).length >= 3);
    assertAtMost(
      mirrors.reduce((sum, { bytesSent }) => sum + bytesSent, 0),
      large.length * 1.1,
    );
  });

  const stragglers = {
    crawls: { pace: 100 },
    'falls silent': { stall: { after: 10 } },
    'never answers': { gate: new Promise(() => undefined) },
  };
  for (const [fault, how] of Object.entries(stragglers)) {
    it(`takes the work from a mirror that ${fault}`, async () => {
      const [daemon, slow, fast] = await startScene();

      const result = await daemon.fetch(slow.serve('/f', file, how), {
        checksum,
        userMirrors: [fast.serve('/f', file)],
      });
      assertDelivered(result, file);
      assertAtMost(result.networkBytes!, file.length + 64 * KiB);
    });
  }

  it('lets a distant mirror relieve one that keeps crawling on meanwhile', async () => {
    const [daemon, slow, distant] = await startScene();
    const urls = [
      slow.serve('/f', file, { pace: 100 }),
      distant.serve('/f', file, () => ({ gate: sleep(100) })),
    ];

    const result = await daemon.fetch(urls[0], { checksum, userMirrors: [urls[1]] });
    assertDelivered(result, file);
    assertAtMost(result.networkBytes!, file.length + 64 * KiB);
  });

  it('asks last, for the next file, a mirror that has just been silent', async () => {
    const [daemon, silent, sound] = await startScene();
    for (const seed of [1, 2]) {
      const [path, bytes] = [`/${seed}`, seededBytes(KiB, seed)];
      const never = { gate: new Promise(() => undefined) };
      const urls = [silent.serve(path, bytes, never), sound.serve(path, bytes)];
      assertDelivered(await daemon.fetch(undefined, described(bytes, urls)), bytes);
    }
    assert.equal(silent.requests.length, 1);
  });

  it('lists last a mirror that sent wrong bytes', async () => {
    const [daemon, corrupt, sound] = await startScene();
    const urls = [corrupt.serve('/f', file, { flip: 5 }), sound.serve('/f', file)];

    const { sources } = await daemon.fetch(urls[0], { checksum, userMirrors: [urls[1]] });
    assert.deepEqual(
      sources!.map(({ url }) => url),
      urls.toReversed(),
    );
  });

  it('finishes at one mirror what was begun at another', async () => {
    const [daemon, first, second] = await startScene();
    const url = first.serve('/f', file, (_, count) =>
      count === 1 ? { cutAfter: 3 * MiB } : { status: 404 },
    );
    assert.equal((await daemon.fetch(url, { checksum })).status, 'failed');
    await daemon.restart();

    assertDelivered(await daemon.fetch(second.serve('/f', file), { checksum }), file);
    assert.equal(second.bytesSent, 5 * MiB);
  });

  it('fails over without a digest, but joins nothing', async () => {
    const [daemon, gone, dying, good] = await startScene();
    const userMirrors = [
      dying.serve('/f', other, (_, count) => (count === 1 ? { cutAfter: MiB } : { status: 404 })),
      good.serve('/f', file),
    ];

    assertDelivered(await daemon.fetch(gone.url('/f'), { userMirrors }), file);
  });

  it('passes over a mirror with an expired certificate', async () => {
    const [[daemon, good], expired] = await Promise.all([
      startScene(),
      startMirror({ tls: 'expired' }),
    ]);
    const spec = described(file, [expired.serve('/f', file), good.serve('/f', file)]);

    const result = await daemon.fetch(undefined, {
      ...spec,
      network: { ca: readFileSync(CA_FILE, 'utf8') },
    });
    assertDelivered(result, file);
    assert.match(String(result.warnings), /expired/);
  });

  describe('when one is corrupt', () => {
    const corruptions = {
      'other bytes': other,
      'an empty file': Buffer.alloc(0),
      'a shorter file': other.subarray(0, MiB),
      'a longer file': Buffer.concat([file, other]),
    };
    for (const [what, content] of Object.entries(corruptions)) {
      it(`finishes from the next and names the one with ${what}`, async () => {
        const [daemon, bad, good] = await startScene();

        const result = await daemon.fetch(bad.serve('/f', content), {
          checksum,
          userMirrors: [good.serve('/f', file)],
        });
        assertDelivered(result, file);
        assert.ok(
          result.warnings?.some((warning) => warning.includes(bad.origin)),
          String(result.warnings),
        );
        assert.ok(
          !result.warnings?.some((warning) => warning.includes(good.origin)),
          String(result.warnings),
        );
        assert.equal((await daemon.lookup(bad.url('/f'))).urls.includes(good.url('/f')), true);
      });
    }

    it('stops comparing as soon as the damage is found', async () => {
      const [daemon, bad, good] = await startScene();

      assertDelivered(
        await daemon.fetch(bad.serve('/f', file, { flip: 100 }), {
          checksum,
          userMirrors: [good.serve('/f', file)],
        }),
        file,
      );
      assertAtMost(bad.bytesSent + good.bytesSent, file.length * 1.25);
    });

    it('finds the one sound mirror among several that are wrong in different places', async () => {
      const [daemon, ...mirrors] = await startScene();
      const urls = mirrors.map((mirror, n) =>
        mirror.serve('/f', file, n < 3 ? { flip: n * 3 * MiB } : {}),
      );

      assertDelivered(await daemon.fetch(undefined, described(file, urls)), file);
    });

    it('asks a redirector for another mirror', async () => {
      const [daemon, redirector, bad, good] = await startScene();
      const url = redirector.redirect('/f', [bad.serve('/f', other), good.serve('/f', file)], {
        Digest: digestHeader(file),
      });

      assertDelivered(await daemon.fetch(url), file);
      assert.equal(bad.requests.length, 1);
    });

    it('drops at its headers a mirror that states another size or digest', async () => {
      const [daemon, short, honest, good] = await startScene();
      const stall = { after: 0 };
      const urls = [
        short.serve('/f', file.subarray(1), { stall }),
        honest.serve('/f', other, { stall, headers: { Digest: digestHeader(other) } }),
        good.serve('/f', file),
      ];

      assertDelivered(await daemon.fetch(undefined, described(file, urls)), file);
      assert.deepEqual([short.requests.length, honest.requests.length], [1, 1]);
    });

    it('fails with nothing kept if all are', async () => {
      const [daemon, first, second] = await startScene();

      const { error } = await daemon.fetch(
        undefined,
        described(file, [first.serve('/f', other), second.serve('/f', file, { flip: 5 })]),
      );
      assert.equal(error?.code, 'digest-mismatch');
      assert.ok(
        error.message.includes(first.origin) && error.message.includes(second.origin),
        error.message,
      );
      assert.equal((await daemon.stats()).heldBytes, 0);
    });

    it('asks again after a bot check, and says so if the page stays', async () => {
      const [daemon, origin] = await startScene();
      const page = Buffer.from('<html>Are you a robot?</html>');
      const how = { headers: { 'Content-Type': 'text/html', 'Cache-Control': 'max-age=9999' } };
      const always = origin.serve('/always.iso', page, how);
      assert.match(
        (await daemon.fetch(always, { checksum })).error?.message ?? '',
        /looks like a web page/,
      );
      assert.match(String((await daemon.fetch(always)).warnings), /looks like a web page/);
      assert.equal((await daemon.lookup(always)).cached, false);

      const once = origin.handle('/once.iso', (request, response, count) =>
        sendFile(request, response, count === 1 ? page : file, count === 1 ? how : {}),
      );
      assertDelivered(await daemon.fetch(once, { checksum }), file);
    });
  });

  describe('with piece hashes', () => {
    it('fetches only the bad piece again, from another mirror', async () => {
      const [daemon, bad, good] = await startScene();
      const urls = [bad.serve('/f', file, { flip: 5 * MiB + 7 }), good.serve('/f', file)];

      const result = await daemon.fetch(undefined, {
        ...described(file, urls, MiB),
        deliver: 'stream',
      });
      assertDelivered(result, file);
      assertAtMost(bad.bytesSent + good.bytesSent, file.length + 2 * MiB);
      assert.match(String(result.warnings), new RegExp(bad.origin));
    });

    it('puts a file together from mirrors none of which is right', async () => {
      const [daemon, first, second] = await startScene();
      const urls = [
        first.serve('/f', file, { flip: 0 }),
        second.serve('/f', file, { flip: 7 * MiB }),
      ];

      assertDelivered(await daemon.fetch(undefined, described(file, urls, MiB)), file);
    });

    it('lets an only mirror try a bad piece once more', async () => {
      const [daemon, mirror] = await startScene();
      const url = mirror.serve('/f', file, (_, count) => (count === 1 ? { flip: MiB } : {}));

      assertDelivered(await daemon.fetch(undefined, described(file, [url], MiB)), file);
      assert.equal(mirror.bytesSent, file.length + MiB);
    });

    it('checks the whole hash too', async () => {
      const [daemon, first, second] = await startScene();
      const spec = {
        ...described(file, [first.serve('/f', file), second.serve('/f', file)], MiB),
        claims: described(other, []).claims,
      };

      assert.equal((await daemon.fetch(undefined, spec)).error?.code, 'digest-mismatch');
      assertAtMost(first.bytesSent + second.bytesSent, file.length * 1.5);
    });
  });

  it("accepts one of Fedora's older versions, and holds it under its own digest", async () => {
    const [daemon, lagging] = await startScene();
    const older = seededBytes(4000, 'older');
    const alternates = [
      { size: older.length, digests: [{ algorithm: 'sha-256', hex: sha256(older) } as const] },
    ];

    const result = await daemon.fetch(undefined, {
      ...described(seededBytes(4100), [lagging.serve('/f', older)]),
      alternates,
    });
    assertDelivered(result, older);
    assert.equal(result.sha256, sha256(older));
  });

  it('downloads once from a Metalink that has only an MD5', async () => {
    const [daemon, first, second] = await startScene();
    const claims = [{ algorithm: 'md5', hex: digestOf(file, 'md5'), author: 'metalink' } as const];
    const spec = {
      ...described(file, [first.serve('/f', file), second.serve('/f', file)]),
      claims,
    };
    await daemon.fetch(undefined, spec);
    const requests = first.requests.length + second.requests.length;

    assertDelivered(await daemon.fetch(undefined, spec), file);
    assert.equal(first.requests.length + second.requests.length, requests);
  });
});
