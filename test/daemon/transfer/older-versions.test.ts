import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import type { Activity } from '../../../src/protocol/dashboard.js';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { digestHeader, KiB, MiB, seededBytes, seededRandom, sha256 } from '../../support/bytes.js';
import { cleanUp } from '../../support/cleanup.js';
import { until } from '../../support/cli.js';
import type { TestDaemon, Wish } from '../../support/daemon.js';
import { startLink } from '../../support/link.js';
import type { Behaviour } from '../../support/mirror-file.js';
import { gate, startMirror } from '../../support/mirror.js';
import { startProxy } from '../../support/proxy.js';
import { edited, membersOf, zipOf, zsyncOf, type ZipStyle } from '../../support/versions.js';

const [OLD, NEW] = [zipOf(membersOf('1.0')), zipOf(membersOf('1.10'), { time: 2 })];

/** A cache that holds the old version, at a mirror whose counts start afresh. */
async function holding(
  old = OLD,
  { name = '/tool-1.0.zip', config = '', wish = {} as Wish, how = {} as Behaviour } = {},
) {
  const [proxy, mirror] = [await startProxy(config), await startMirror()];
  const { daemon } = proxy;
  assertDelivered(await daemon.fetch(mirror.serve(name, old, how), wish), old);
  mirror.requests.length = 0;
  const upgrade = async (
    file = NEW,
    how: Parameters<typeof mirror.serve>[2] = {},
    more: Wish = {},
  ) => {
    const url = mirror.serve(name.replace('1.0', '1.10'), file, how);
    const result = await daemon.fetch(url, { checksum: sha256(file), ...more });
    assertDelivered(result, file);
    return { ...result, share: mirror.bytesSent / file.length };
  };
  return { proxy, daemon, mirror, upgrade };
}

function hasCopied({ control }: TestDaemon): Promise<void> {
  const activity = () => control.call<Activity>('/v1/activity', {});
  return until(async () => (await activity()).transfers[0]?.heldBytes > MiB);
}

describe('a new version of a ZIP file', () => {
  it('costs its changed members, and says where the rest is from', async () => {
    const { daemon, upgrade } = await holding();
    const { share, reusedBytes, reusedFrom, networkBytes, verified } = await upgrade();
    assertAtMost(share, 0.08);
    assert.deepEqual(
      [reusedBytes! + networkBytes!, reusedFrom, verified],
      [NEW.length, 'tool-1.0.zip', true],
    );
    assert.equal((await daemon.stats()).savedByReason['older-version'], reusedBytes);
    const reuses = (await daemon.list()).files.flatMap(({ reused }) => reused ?? []);
    assert.deepEqual(reuses, [{ bytes: reusedBytes, from: reusedFrom }]);
    assert.match(daemon.log.join(), /were taken from tool-1\.0\.zip/);
  });

  const STYLES: Record<string, (version: number) => ZipStyle> = {
    zip64: () => ({ zip64: true }),
    'data descriptors': () => ({ descriptors: true }),
    'padding and a signing block': (version) => ({
      align: 1024,
      trailer: seededBytes(4096, version),
    }),
    'a prefix and a comment': (version) => ({
      prefix: seededBytes(50 * version),
      comment: 'x'.repeat(9000 * version - 9000),
    }),
    'extended timestamps': () => ({ timestamps: {} }),
    'times of access, which no directory has': (version) => ({
      timestamps: { accessed: 100 + version },
    }),
  };
  for (const [what, style] of Object.entries(STYLES)) {
    it(`costs little with ${what}`, async () => {
      const { upgrade } = await holding(zipOf(membersOf('1.0'), style(1)));
      assertAtMost((await upgrade(zipOf(membersOf('1.10'), { ...style(2), time: 2 }))).share, 0.12);
    });
  }

  it('is right although a member has changed under its old CRC', async () => {
    const file = Buffer.from(NEW);
    file[600_000] ^= 1;
    const { share, reusedBytes, warnings } = await (await holding()).upgrade(file);
    assertAtMost(share, 1.01);
    assert.deepEqual([reusedBytes, warnings], [0, []]);
  });

  const NO_GAIN: Record<
    string,
    [Buffer, Parameters<Awaited<ReturnType<typeof holding>>['upgrade']>[1]]
  > = {
    'nothing is in common': [zipOf(membersOf('1.10', { changeEvery: 1 })), {}],
    'it is no ZIP file after all': [seededBytes(MiB), {}],
    'the server ignores ranges': [NEW, { ranges: 'ignore' }],
    'the server refuses them': [NEW, { ranges: 'refuse' }],
    'the server forbids them': [NEW, ({ headers }) => (headers.range ? { status: 403 } : {})],
    'the server gives only the first': [NEW, (_, count) => (count > 1 ? { ranges: 'ignore' } : {})],
  };
  for (const [when, [file, how]] of Object.entries(NO_GAIN)) {
    it(`costs no more than its size when ${when}`, async () => {
      assertAtMost((await (await holding()).upgrade(file, how)).share, 1.05);
    });
  }

  it('is one plain request without a digest, when it is small, or when that is asked for', async () => {
    const small = (version: string) => zipOf(membersOf(version, { size: 4000 }));
    const cases = [
      [await holding(), NEW, { checksum: undefined }],
      [await holding(small('1.0')), small('1.10'), {}],
      [await holding(), NEW, { network: { delta: false } }],
      [await holding(OLD, { config: '[[rule]]\nhosts = ["127.0.0.1"]\ndelta = false' }), NEW, {}],
    ] as const;
    for (const [{ mirror, upgrade }, file, wish] of cases) {
      await upgrade(file, {}, wish);
      assert.deepEqual(
        mirror.requests.map(({ headers }) => headers.range),
        [undefined],
      );
    }
  });

  it('fails a wrong checksum, also that of the older version', async () => {
    const { daemon, mirror } = await holding();
    for (const checksum of [sha256(OLD), sha256(Buffer.alloc(1))]) {
      const { error } = await daemon.fetch(mirror.serve('/tool-1.10.zip', NEW), { checksum });
      assert.equal(error?.code, 'digest-mismatch');
    }
  });

  it('is found at the same URL, whose response brings the digest', async () => {
    const announcing = (file: Buffer) => ({ headers: { Digest: digestHeader(file) } });
    const { upgrade } = await holding(OLD, { name: '/latest.zip', how: announcing(OLD) });
    assertAtMost((await upgrade(NEW, announcing(NEW), { checksum: undefined })).share, 0.08);
  });

  it('comes from several mirrors at once', async () => {
    const [{ upgrade }, other] = [await holding(), await startMirror()];
    const { share } = await upgrade(NEW, {}, { userMirrors: [other.serve('/tool-1.10.zip', NEW)] });
    assertAtMost(share + other.bytesSent / NEW.length, 0.08);
  });

  it('takes nothing from a private file, unless it is private at the same host', async () => {
    const wish = { network: { user: 'a:b' } };
    assert.equal((await (await holding(OLD, { wish })).upgrade()).share, 1);
    assertAtMost((await (await holding(OLD, { wish })).upgrade(NEW, {}, wish)).share, 0.08);
  });

  it("does not become a URL's response on the word of someone else's digest and files", async () => {
    const [{ daemon, proxy }, victim] = [await holding(), await startMirror()];
    const real = Buffer.from(NEW);
    real[600_000] ^= 1;
    const url = victim.serve('/tool-1.10.zip', real, {
      headers: { 'Cache-Control': 'max-age=600' },
    });
    assertDelivered(await daemon.fetch(url, { checksum: sha256(NEW) }), NEW);
    assertDelivered(await proxy.get(url), real);
  });

  it('gives a range only bytes from its server, while copies are not verified', async () => {
    const { daemon, mirror, upgrade } = await holding();
    const [file, held] = [Buffer.from(NEW), gate()];
    file[600_000] ^= 1;
    const whole = upgrade(file, (_, count) => (count === 3 ? { gate: held } : {}));
    await hasCopied(daemon);
    const { bytes } = await daemon.ranges(mirror.url('/tool-1.10.zip'), ['600000-600009']);
    assert.deepEqual(bytes, file.subarray(600_000, 600_010));
    held.open();
    await whole;
  });

  it('goes on after a restart, and still doubts what it had copied', async () => {
    for (const flips of [0, 1]) {
      const { daemon, mirror, upgrade } = await holding();
      const [file, leaving] = [Buffer.from(NEW), new AbortController()];
      file[600_000] ^= flips;
      const first = upgrade(file, (_, count) => (count === 3 ? { gate: gate() } : {}), {
        signal: leaving.signal,
      });
      await hasCopied(daemon);
      leaving.abort();
      await assert.rejects(first);
      await daemon.restart();
      const { share } = await upgrade(file, {}, { deliver: 'stream' });
      assertAtMost(share, flips ? 1.01 : 0.08);
      assert.ok(mirror.requests.every(({ headers }) => headers.range));
    }
  });

  it('keeps a proxy client hearing something, and gives it no copied byte before the verdict', async () => {
    const announcing = (file: Buffer) => ({ headers: { Digest: digestHeader(file) } });
    const { proxy, mirror } = await holding(OLD, { how: announcing(OLD) });
    const [file, held] = [Buffer.from(NEW), gate()];
    file[100_000] ^= 1;
    const how = (_: unknown, count: number) => ({
      ...announcing(file),
      ...(count === 3 && { gate: held }),
    });
    const download = await proxy.open(mirror.serve('/tool-1.10.zip', file, how));
    await download.received(1100);
    held.open();
    assertDelivered(await download.finished, file);
  });
});

describe('a new version of an image', () => {
  const old = seededBytes(5 * MiB, 'image');
  const file = edited(old, seededRandom(3), 6, 40 * KiB);
  const name = '/live-1.0.iso';
  // A link that is faster than the scan would be preferred.
  const how = { pace: 20 * MiB };

  it('is found by the .zsync beside it', async () => {
    const { mirror, upgrade } = await holding(old, { name });
    mirror.serve('/live-1.10.iso.zsync', await zsyncOf('live-1.10.iso', file));
    assertAtMost((await upgrade(file, how)).share, 0.25);
  });

  it('costs a plain download if what lies there is missing, damaged, stale or the image itself', async () => {
    const control = await zsyncOf('x', file);
    for (const beside of [undefined, control.subarray(0, 5000), await zsyncOf('x', old)]) {
      const { mirror, upgrade } = await holding(old, { name });
      if (beside) mirror.serve('/live-1.10.iso.zsync', beside);
      assertAtMost((await upgrade(file)).share, 1.01);
    }
    const { mirror, upgrade } = await holding(old, { name });
    mirror.serve('/live-1.10.iso.zsync', file);
    assertAtMost((await upgrade(file)).share, 1.03);
  });

  it('does not wait for a .zsync that trickles', async () => {
    const { mirror, upgrade } = await holding(old, { name });
    mirror.serve('/live-1.10.iso.zsync', await zsyncOf('live-1.10.iso', file), { pace: 50 });
    assertAtMost((await upgrade(file)).share, 1.01);
    assertAtMost(mirror.bytesFor('/live-1.10.iso.zsync'), 2 * KiB);
  });

  it('waits for its turn to be scanned, among more files than there are threads', async () => {
    const [{ daemon }, mirror] = [await startProxy(), await startMirror()];
    const [seed, start] = [join(daemon.root, 'seed'), old.subarray(0, MiB)];
    await writeFile(seed, start);
    const upgrade = async (name: string) => {
      const longer = Buffer.concat([start, Buffer.from(name)]);
      mirror.serve(`/${name}`, longer, { pace: MiB });
      const control = mirror.serve(`/${name}.zsync`, await zsyncOf(name, longer));
      const result = await daemon.fetch(control, { seed });
      assertDelivered(result, longer);
      assert.equal(result.reusedFrom, 'seed');
    };
    await Promise.all(['a', 'b', 'c', 'd', 'e'].map(upgrade));
  });

  it('takes from the next older version if the nearest has nothing in common', async () => {
    const { daemon, mirror, upgrade } = await holding(old, { name });
    await daemon.fetch(mirror.serve('/live-1.9.iso', Buffer.alloc(4 * MiB)));
    mirror.serve('/live-1.10.iso.zsync', await zsyncOf('x', file));
    assert.equal((await upgrade(file, { pace: 5 * MiB })).reusedFrom, 'live-1.0.iso');
  });

  it('is not taken for the ZIP file that it ends in, unless it has no .zsync', async () => {
    const image = Buffer.concat([file, NEW]);
    for (const [hasZsync, most] of [
      [true, 0.3],
      [false, 0.85],
    ] as const) {
      const { mirror, upgrade } = await holding(Buffer.concat([old, OLD]), { name });
      if (hasZsync) mirror.serve('/live-1.10.iso.zsync', await zsyncOf('x', image));
      assertAtMost((await upgrade(image, how)).networkBytes! / image.length, most);
    }
  });

  it('is downloaded whole, with a warning, if the .zsync that names it cannot be read', async () => {
    const { daemon, mirror } = await holding(old, { name });
    mirror.serve('/a.iso', file);
    const result = await daemon.fetch(mirror.serve('/a.iso.zsync', Buffer.from('<html>')));
    assertDelivered(result, file);
    assert.match(result.warnings!.join(), /not a usable zsync file/);
  });

  it('fails if it is not the file that the named .zsync describes', async () => {
    const { daemon, mirror } = await holding(old, { name });
    mirror.serve('/live-2.iso', seededBytes(file.length));
    const { error } = await daemon.fetch(
      mirror.serve('/live-2.iso.zsync', await zsyncOf('live-2.iso', file)),
    );
    assert.equal(error?.code, 'digest-mismatch');
  });
});

describe('a far file that has nothing to take from its older version', () => {
  it('is not sent twice in part', async () => {
    const [old, file] = [seededBytes(5 * MiB), seededBytes(24 * MiB, 'other')];
    const { daemon, mirror } = await holding(old, { name: '/live-1.iso' });
    mirror.serve('/live-2.iso', file);
    const link = await startLink(mirror.port, { roundTripMs: 40, bytesPerSecond: 20 * MiB });
    const url = `http://127.0.0.1:${link.port}/live-2.iso`;
    assertDelivered(await daemon.fetch(url, { checksum: sha256(file) }), file);
    assertAtMost(mirror.bytesSent, 1.05 * file.length);
  });
});

describe('any edit of a file', () => {
  const settings = {
    seed: Number(process.env.SEMEL_TEST_SEED ?? 1),
    numRuns: Number(process.env.SEMEL_TEST_RUNS ?? 10),
  };

  it('is put together right, from a seed and a server that may cut its answers', async function () {
    this.timeout(settings.numRuns * 5000);
    const property = fc.asyncProperty(fc.nat(), fc.boolean(), async (number, isZip) => {
      const random = seededRandom(number);
      const [{ daemon }, mirror] = [await startProxy(), await startMirror()];
      const style = { zip64: random(2) > 0, descriptors: random(2) > 0, align: random(2) * 64 };
      const old = isZip ? zipOf(membersOf('1'), style) : seededBytes(MiB, number);
      const file = isZip
        ? zipOf(membersOf('22', { changeEvery: 1 + random(9) }), style)
        : edited(old, random, random(30), 30 * KiB);
      const seed = join(daemon.root, 'seed');
      // The seed itself may have rotted, which nothing in a ZIP file's directory shows.
      await writeFile(seed, random(3) ? old : Buffer.from(old).fill(0, 300_000, 300_010));
      const url = mirror.serve('/f', file, () =>
        random(8) ? {} : { cutAfter: 1000 + random(50 * KiB) },
      );
      const source = isZip ? url : mirror.serve('/f.zsync', await zsyncOf('f', file));
      const result = await daemon.fetch(source, {
        seed,
        deliver: 'stream',
        checksum: isZip ? sha256(file) : undefined,
      });
      assertDelivered(result, file);
      assertAtMost(mirror.bytesSent, 1.05 * file.length);
    });
    await fc.assert(property.afterEach(cleanUp), settings);
  });
});
