import assert from 'node:assert/strict';
import { Ramp } from '../../../src/daemon/transfer/scheduling/ramp.js';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { GiB, KiB, MiB, seededBytes } from '../../support/bytes.js';
import { sendFile } from '../../support/mirror-file.js';
import { gate } from '../../support/mirror.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(5 * MiB);
const SLOW = { pace: MiB };

/** The widths that a ramp goes through in 2 s, on a link where `n` connections bring `rateOf(n)`. */
function widths(rateOf: (n: number) => number, { size = GiB, waitsForSource = true } = {}) {
  const ramp = new Ramp();
  const seen = [1];
  for (let now = 1000; now < 3000; now += 100) {
    const { width } = ramp;
    const one = { firstByteAt: 0, waitsForSource, speed: { rate: rateOf(width) / width } };
    ramp.considerOneServer(Array(width).fill(one), { missingBytes: size, limit: 4 }, now);
    if (ramp.width !== width) seen.push(ramp.width);
  }
  return seen;
}

describe('the connections to one server', () => {
  it('grow one by one while each adds to the speed', () => {
    assert.deepEqual(
      widths((n) => n * MiB),
      [1, 2, 3, 4],
    );
  });

  it('go back to those that fill the link', () => {
    assert.deepEqual(
      widths(() => MiB),
      [1, 2, 1],
    );
    assert.deepEqual(
      widths((n) => Math.min(n, 2) * MiB),
      [1, 2, 3, 2],
    );
  });

  it('stay one for a fast server, a small file, a slow disk or a rate limit', () => {
    assert.deepEqual(
      widths((n) => n * 100 * MiB),
      [1],
    );
    assert.deepEqual(
      widths((n) => n * KiB, { size: MiB }),
      [1],
    );
    assert.deepEqual(
      widths((n) => n * MiB, { waitsForSource: false }),
      [1],
    );
  });

  it('share a file that the server holds back, and fetch no byte twice', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, ({ headers }) =>
      headers.range ? { pace: 4 * MiB } : SLOW,
    );

    const result = await daemon.fetch(url);
    assertDelivered(result, file);
    assert.ok(origin.requests.length > 1);
    // On a busy machine the server may write a little more before it sees a hang-up.
    assertAtMost(origin.bytesSent, file.length * 1.02);
  });

  for (const [limit, config, wish, how] of [
    ['-x 1', '', { network: { connections: 1 } }, {}],
    ['a rule', '[[rule]]\nconnections = 1', {}, {}],
    ['a weak validator', '', {}, { etag: 'W/"1"' }],
    ['Accept-Ranges: none', '', {}, { headers: { 'Accept-Ranges': 'none' } }],
  ] as const) {
    it(`stay one under ${limit}`, async () => {
      const [daemon, origin] = await startScene(config);
      const stop = new AbortController();
      const url = origin.serve('/f', file, { ...SLOW, ...how });
      const download = daemon.fetch(url, { ...wish, signal: stop.signal }).catch(() => undefined);

      await origin.sent(300 * KiB);
      stop.abort();
      await download;
      assert.equal(origin.requests.length, 1);
    });
  }

  for (const [manner, how] of [
    ['a 503', { status: 503 }],
    ['a 403', { status: 403 }],
    ['the whole file', { ranges: 'ignore', stall: { after: KiB } }],
    ['another validator', { etag: '"another backend"', stall: { after: KiB } }],
  ] as const) {
    it(`stay one when the second gets ${manner}`, async () => {
      const [daemon, origin] = await startScene();
      const refused = gate();
      const url = origin.handle('/f', (request, response, count) => {
        if (count > 1) response.once('close', refused.open);
        const first = { stall: { after: 64 * KiB, until: refused } };
        return sendFile(request, response, file, count > 1 ? how : first);
      });

      const result = await daemon.fetch(url, { network: { retries: 0 } });
      assertDelivered(result, file);
      assert.deepEqual([origin.requests.length, result.warnings], [2, []]);
    });
  }

  it('bring many small ranges side by side', async () => {
    const [daemon, origin] = await startScene();
    const many = origin.asked(10);
    const url = origin.serve('/f', file, (_, count) => (count > 1 ? { gate: many } : {}));
    const starts = Array.from({ length: 40 }, (_, index) => index * 100_000);

    const ranges = starts.map((start) => `${start}-${start + 99}`);
    const wanted = Buffer.concat(starts.map((start) => file.subarray(start, start + 100)));
    assertDelivered(await daemon.ranges(url, ranges), wanted);
    assert.equal(origin.bytesSent, wanted.length);
    assertAtMost(origin.peak, 16);
  });
});

describe('a batch at a server that allows two connections', () => {
  for (const manner of ['503', 'a reset'] as const) {
    it(`finds that limit from ${manner}, and spends no retry on it`, async () => {
      const [daemon, origin] = await startScene();
      const small = file.subarray(0, KiB);
      const allAsked = origin.asked(8);
      let open = 0;
      origin.handle('*', async (request, response) => {
        const isRefused = open >= 2;
        if (!isRefused) open++;
        await allAsked;
        if (isRefused)
          return manner === '503' ? response.writeHead(503).end() : request.socket.destroy();
        open--;
        return sendFile(request, response, small, {});
      });

      const urls = Array.from({ length: 8 }, (_, index) => origin.url(`/${index}`));
      const results = urls.map((url) => daemon.fetch(url, { network: { retries: 0 } }));
      for (const result of await Promise.all(results)) assertDelivered(result, small);
    });
  }
});
