import assert from 'node:assert/strict';
import fc from 'fast-check';
import { byNearnessTo, unversionedName } from '../../src/formats/versioned-name.js';
import { findBlocks } from '../../src/formats/zsync-scan.js';
import { describeZsync, parseZsync } from '../../src/formats/zsync.js';
import { parseUrl } from '../../src/http/url.js';
import { KiB, MiB, seededBytes, seededRandom, sha256 } from '../support/bytes.js';
import { edited, zsyncOf } from '../support/versions.js';

const SETTINGS = {
  seed: Number(process.env.SEMEL_TEST_SEED ?? 1),
  numRuns: Number(process.env.SEMEL_TEST_RUNS ?? 40),
};

function scan(control: Buffer, seed: Buffer): Promise<Float64Array> {
  const read = (into: Buffer, position: number) => void seed.copy(into, 0, position);
  return findBlocks(parseZsync(control, 'x').blocks!, { size: seed.length, read }, () => undefined);
}

describe('a zsync control file', () => {
  const file = seededBytes(10 * KiB);

  it('describes its file, at URLs that may be relative', async () => {
    const control = await zsyncOf('a.iso', file, { algorithm: 'MD5', url: '../b/a.iso' });
    const described = describeZsync(
      parseZsync(control, 'x'),
      '',
      parseUrl('https://example.org/c/a.zsync'),
    );
    assert.deepEqual(
      [described.name, described.size, described.digests, described.mirrors[0].url],
      [
        'a.iso',
        file.length,
        [{ algorithm: 'sha-256', hex: sha256(file) }],
        'https://example.org/b/a.iso',
      ],
    );
  });

  it('may have a map of a gzipped form inside its header', async () => {
    const control = (await zsyncOf('a', file))
      .toString('latin1')
      .replace('Length', 'Z-Map2: 2\n\n\n\n\n\n\n\n\nLength');
    assert.equal(parseZsync(Buffer.from(control, 'latin1'), 'x').blocks?.records.length, 5 * 7);
  });

  it('may end in a record too many', async () => {
    const control = await zsyncOf('a', file);
    const longer = Buffer.concat([control, control.subarray(-7)]);
    assert.deepEqual(parseZsync(longer, 'x'), parseZsync(control, 'x'));
  });

  it('names no file outside the directory', async () => {
    assert.doesNotMatch(parseZsync(await zsyncOf('../../x', file), 'x').name ?? '', /\//);
  });

  it('is refused with a reason or read within its bounds, whatever is damaged', async () => {
    const whole = await zsyncOf('a', file);
    const damage = fc.array(
      fc.tuple(fc.nat(whole.length - 1), fc.constantFrom(...Buffer.from('019\n,: '))),
    );
    const property = fc.asyncProperty(damage, fc.nat(3), async (changes, cut) => {
      const control = Buffer.from(whole.subarray(0, whole.length - cut));
      for (const [at, byte] of changes) control[at] = byte;
      const outcome = await Promise.resolve()
        .then(() => parseZsync(control, 'x'))
        .catch((error) => assert.match(error.message, /^x is not a usable zsync file: it/));
      if (outcome?.blocks)
        for (const offset of await scan(control, file)) assert.ok(offset < file.length);
    });
    await fc.assert(property, { ...SETTINGS, numRuns: 10 * SETTINGS.numRuns });
  });

  it('finds the blocks of an older version, but for those near an edit', async () => {
    const kind = fc.constantFrom('', 'MD4', 'MD5', 'SHA-224');
    const property = fc.asyncProperty(fc.nat(), fc.nat(6), kind, async (seed, edits, algorithm) => {
      const random = seededRandom(seed);
      const zeros = Buffer.alloc(random(20 * KiB));
      const old = Buffer.concat([
        seededBytes(40 * KiB, seed),
        zeros,
        seededBytes(1 + random(40 * KiB), 'end'),
      ]);
      const next = edited(old, random, edits, 2 * KiB);
      const offsets = await scan(await zsyncOf('a', next, { blockSize: 512, algorithm }), old);
      const padded = (bytes: Buffer, at: number) =>
        Buffer.concat([bytes.subarray(at, at + 512)], 512);
      offsets.forEach((at, block) =>
        assert.ok(at < 0 || padded(old, at).equals(padded(next, block * 512))),
      );
      assert.ok(offsets.filter((at) => at < 0).length <= 7 * edits);
    });
    await fc.assert(property, SETTINGS);
  });

  it('cannot keep a scan busy with sums that match everywhere', async () => {
    const head = 'zsync: 0.6.2\nBlocksize: 65536\nLength: 16777216\nHash-Lengths: 1,1,8\n\n';
    const records = Array.from({ length: 256 }, (_, sum) => Buffer.alloc(9, sum));
    const offsets = await scan(
      Buffer.concat([Buffer.from(head), ...records]),
      seededBytes(8 * MiB),
    );
    assert.deepEqual(new Set(offsets), new Set([-1]));
  });
});

describe('the names of versions', () => {
  for (const names of [
    [
      'pip-25.3-py3-none-any.whl',
      'pip-26.1.2-py3-none-any.whl',
      'pip-27.0rc1-py3-none-any.whl',
      'pip-27.post1-py3-none-any.whl',
    ],
    ['gradle-9.2-bin.zip', 'gradle-9.3.1-rc-2-bin.zip'],
    ['core-6.1.0.Final.jar', 'core-7.0-SNAPSHOT.jar', 'core-7.0.0-M3.jar'],
    ['live-20260101-amd64.iso', 'live-2026.02.11-amd64.iso'],
    ['App-3f9c2ab-x86_64.AppImage', 'App-b77e0d1-x86_64.AppImage'],
  ])
    it(`are alike for ${names[0]}`, () =>
      assert.equal(new Set(names.map(unversionedName)).size, 1));

  it('differ between programs and platforms, and a digest has none', () => {
    const names = ['a-1-amd64.iso', 'a-1-arm64.iso', 'b-1-amd64.iso', 'a-1-amd64.zip'];
    assert.equal(new Set(names.map(unversionedName)).size, 4);
    assert.equal(unversionedName(`sha256:${sha256(Buffer.alloc(0))}`), undefined);
  });

  it('are ordered by nearness, on the same platform first', () => {
    const names = ['26.1.1-cp312', '26.0.1-cp312', '25.3.0-cp312', '25.0.1-cp312', '26.1.2-cp311'];
    assert.deepEqual(names.toReversed().sort(byNearnessTo('26.1.2-cp312')), names);
  });
});
