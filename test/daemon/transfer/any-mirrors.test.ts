import assert from 'node:assert/strict';
import fc from 'fast-check';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { cleanUp } from '../../support/cleanup.js';
import { startDaemon } from '../../support/daemon.js';
import { described } from '../../support/metalink.js';
import { startMirror } from '../../support/mirror.js';

const SIZE = 600 * KiB;
const SECONDS_PER_RUN = 10;
const file = seededBytes(SIZE);
const offset = fc.nat(SIZE - 1);
/** Every few bytes are progress, so a very early cut would take thousands of requests. */
const cut = offset.map((at) => at - (at % (16 * KiB - 1)));

/** Quirks that still let a mirror deliver the file. */
const quirks = fc.record(
  {
    etag: fc.constantFrom(false as const, 'W/"weak"'),
    ranges: fc.constantFrom('ignore' as const, 'refuse' as const, 100 * KiB),
    framing: fc.constantFrom('chunked' as const, 'close' as const),
  },
  { requiredKeys: [] },
);

const fault = fc.oneof(
  fc.record({ flip: offset }),
  fc.record({ flip: offset, cutAfter: cut }),
  fc.record({ status: fc.constantFrom(403, 404, 500, 503) }),
  fc.record({
    content: fc.integer({ min: 0, max: 2 * SIZE }).map((size) => seededBytes(size, 'other')),
  }),
  fc.record({ content: fc.constant(seededBytes(SIZE, 'other')), cutAfter: cut }),
  fc.record({
    content: fc.constant(Buffer.from('<html>')),
    headers: fc.constant({ 'Content-Type': 'text/html' }),
  }),
  fc.record({ ranges: fc.constant('ignore' as const), cutAfter: cut }),
  fc.record({ ranges: fc.constant('ignore' as const), stall: fc.record({ after: offset }) }),
);

const scenario = fc.record({
  faulty: fc.array(
    fc.tuple(quirks, fault).map(([quirk, fault]) => ({ ...quirk, ...fault })),
    { minLength: 1, maxLength: 4 },
  ),
  sound: fc.option(fc.record({ how: quirks, rank: fc.nat(4) }), { freq: 4 }),
  knows: fc.constantFrom('digest', 'size', 'pieces'),
});

describe('a download from any mirrors with any faults', () => {
  it('ends with the right bytes if one mirror is sound, and never with others', async function () {
    const numRuns = Number(process.env.SEMEL_TEST_RUNS ?? 25);
    this.timeout(numRuns * SECONDS_PER_RUN * 1000);
    const property = fc.asyncProperty(scenario, async ({ faulty, sound, knows }) => {
      const [daemon, server] = await Promise.all([startDaemon(), startMirror()]);
      const hows = sound ? faulty.toSpliced(sound.rank, 0, sound.how) : faulty;
      const mirrors = await Promise.all(hows.map((_, n) => (n === 0 ? server : startMirror())));
      const urls = hows.map(({ content = file, ...how }, n) =>
        mirrors[n].serve('/f', content, how),
      );
      const spec = described(file, urls, knows === 'pieces' ? 64 * KiB : undefined);
      const network = { retries: 1, idleTimeoutMs: 400 };

      const result = await daemon.fetch(undefined, {
        ...spec,
        size: knows === 'digest' ? undefined : SIZE,
        network,
        signal: AbortSignal.timeout(SECONDS_PER_RUN * 1000),
      });
      // Faulty mirrors may have the whole file between them.
      if (sound || !result.error) return assertDelivered(result, file);
      assert.notEqual(result.error.code, 'internal', result.error.message);
      assert.equal(result.bytes.length, 0);
      assert.equal((await daemon.lookup(undefined, sha256(file))).cached, false);
    });
    await fc.assert(property.afterEach(cleanUp), {
      seed: Number(process.env.SEMEL_TEST_SEED ?? 1),
      numRuns,
      endOnFailure: true,
    });
  });
});
