import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { OVERLAP_BYTES } from '../../../src/daemon/transfer/assembly.js';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(400 * KiB);
const other = seededBytes(400 * KiB, 2);
const HELD = 250 * KiB;
/** Differs from the file only where no overlap would show it. */
const lookalike = Buffer.concat([other.subarray(0, KiB), file.subarray(KiB)]);
const FRESH = { 'Cache-Control': 'max-age=600' };

describe('-c with a server that has no strong validator', () => {
  for (const etag of ['W/"1"', false] as const) {
    it(`resumes after a cut, and in a later command, with the ETag ${etag}`, async () => {
      const [daemon, origin] = await startScene();
      const url = origin.serve('/f', file, (_, count) => ({
        etag,
        cutAfter: count < 3 ? 150 * KiB : undefined,
      }));

      const first = await daemon.fetch(url, { network: { retries: 0 } });
      assert.equal(first.status, 'failed');
      assertDelivered(await daemon.fetch(url, { resume: true }), file);
      assert.equal(origin.bytesSent, file.length + 2 * OVERLAP_BYTES);
    });
  }

  for (const [what, next, etag] of [
    ['the overlap', other, 'W/"1"'],
    ['the weak validator', lookalike, 'W/"2"'],
  ] as const) {
    it(`starts again when ${what} differs`, async () => {
      const [daemon, origin] = await startScene();
      const url = origin.serve('/f', file, { etag: 'W/"1"', cutAfter: HELD });
      await daemon.fetch(url, { network: { retries: 0 } });
      origin.serve('/f', next, { etag });

      assertDelivered(await daemon.fetch(url, { resume: true }), next);
    });
  }

  it('gives nobody else the file that it has joined', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', lookalike, { etag: false, headers: FRESH, cutAfter: HELD });
    await daemon.fetch(url, { network: { retries: 0 } });
    origin.serve('/f', file, { etag: false, headers: FRESH });

    assertDelivered(await daemon.fetch(url, { resume: true }), lookalike);
    assertDelivered(await daemon.fetch(url), file);
  });
});

describe('-c under a newly signed link', () => {
  async function interrupted(query: string, next: Buffer, etag: string | false, nextEtag = etag) {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, { etag, headers: FRESH, cutAfter: HELD });
    await daemon.fetch(`${url}?${query}`, { network: { retries: 0 } });
    origin.serve('/f', next, { etag: nextEtag, headers: FRESH });
    return { daemon, origin, url };
  }

  for (const etag of ['"1"', false] as const) {
    it(`carries on, and keeps the file private, with the ETag ${etag}`, async () => {
      const { daemon, origin, url } = await interrupted('id=1&Expires=1&sig=old', file, etag);

      assertDelivered(await daemon.fetch(`${url}?id=1&Expires=2&sig=new`, { resume: true }), file);
      assert.equal(origin.bytesSent, file.length + OVERLAP_BYTES);
      assert.deepEqual(
        (await daemon.list()).files.map((one) => one.private),
        [true],
      );
    });
  }

  for (const [what, query, next, etag, resume] of [
    ['the overlap differs', 'id=1&sig=new', other, '"1"', true],
    ['the ETag differs', 'id=1&sig=new', lookalike, '"2"', true],
    ['the size differs', 'id=1&sig=new', Buffer.concat([lookalike, other]), '"1"', true],
    ['the query names another file', 'id=2&sig=new', lookalike, '"1"', true],
    ['-c is not given', 'id=1&sig=new', lookalike, '"1"', false],
  ] as const) {
    it(`starts again when ${what}`, async () => {
      const { daemon, url } = await interrupted('id=1&sig=old', next, '"1"', etag);
      assertDelivered(await daemon.fetch(`${url}?${query}`, { resume }), next);
    });
  }
});

describe('-c with a file at the destination', () => {
  async function left(bytes: Buffer): Promise<{ resume: true; localCopy: string }> {
    const localCopy = join(await tempDir(), 'f');
    await writeFile(localCopy, bytes);
    return { resume: true, localCopy };
  }

  for (const [length, etag] of [
    [HELD, undefined],
    [HELD, false],
    [file.length, undefined],
  ] as const) {
    it(`fetches an overlap and what follows ${length} bytes, with ${etag ?? 'an'} ETag`, async () => {
      const [daemon, origin] = await startScene();
      const url = origin.serve('/f', file, { etag });

      assertDelivered(await daemon.fetch(url, await left(file.subarray(0, length))), file);
      assert.equal(origin.bytesSent, file.length - length + OVERLAP_BYTES);
    });
  }

  for (const [what, bytes, wish] of [
    ['is another file', other.subarray(0, HELD), {}],
    ['is longer', Buffer.concat([file, other]), {}],
    ['is longer by less than the overlap', Buffer.concat([file, Buffer.from('\n')]), {}],
    ['fails the checksum', lookalike.subarray(0, HELD), { checksum: sha256(file) }],
  ] as const) {
    it(`replaces one that ${what}, and says so`, async () => {
      const [daemon, origin] = await startScene();
      const result = await daemon.fetch(origin.serve('/f', file), {
        ...(await left(bytes)),
        ...wish,
      });

      assertDelivered(result, file);
      assert.match(result.warnings?.join() ?? '', /not the start of this one/);
    });
  }

  it('does not take a file with gaps for the start, though its end matches', async () => {
    const [daemon, origin] = await startScene();
    const ofAria2 = await left(lookalike);
    await writeFile(`${ofAria2.localCopy}.aria2`, '');
    assertDelivered(await daemon.fetch(origin.serve('/f', file), ofAria2), file);

    const image = Buffer.concat([file, Buffer.alloc(OVERLAP_BYTES)]);
    const preallocated = await left(Buffer.alloc(image.length));
    assertDelivered(await daemon.fetch(origin.serve('/image', image), preallocated), image);
  });

  it('takes the whole file from a server without ranges', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, {
      ranges: 'ignore',
      headers: { 'Accept-Ranges': 'none' },
    });

    assertDelivered(await daemon.fetch(url, await left(other.subarray(0, HELD))), file);
    assert.equal(origin.requests.length, 1);
  });

  it('keeps its bytes out of what the URL leads to', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, { headers: FRESH });
    await daemon.fetch(url, await left(lookalike.subarray(0, HELD)));

    assertDelivered(await daemon.fetch(url), file);
    assert.equal(origin.bytesSent, file.length);
  });
});
