import assert from 'node:assert/strict';
import fc from 'fast-check';
import { KiB, seededBytes } from '../../support/bytes.js';
import { cleanUp } from '../../support/cleanup.js';
import { startDaemon } from '../../support/daemon.js';
import { startMirror } from '../../support/mirror.js';
import { sendFile } from '../../support/mirror-file.js';

const SIZE = 128 * KiB;

const range = fc.tuple(fc.nat(SIZE - 1), fc.integer({ min: 1, max: SIZE / 2 }));
const read = fc.option(fc.array(range, { minLength: 1, maxLength: 3 }), { nil: 'whole' as const });
const step = fc.oneof(
  { weight: 6, arbitrary: fc.record({ reads: fc.array(read, { minLength: 1, maxLength: 3 }) }) },
  { weight: 2, arbitrary: fc.record({ changeAfter: fc.nat(2), grows: fc.boolean() }) },
  { weight: 3, arbitrary: fc.record({ event: fc.constantFrom('restart', 'evict', 'age') }) },
);
const origin = fc.record({
  validator: fc.constantFrom('strong', 'weak', 'none'),
  hasLifetime: fc.boolean(),
});

describe('random reads, restarts, evictions and changes at the origin', () => {
  it('never return bytes of two versions', async function () {
    const numRuns = Number(process.env.SEMEL_TEST_RUNS ?? 25);
    this.timeout(numRuns * 10_000);
    const property = fc.asyncProperty(
      origin,
      fc.array(step, { minLength: 8, maxLength: 20 }),
      async ({ validator, hasLifetime }, steps) => {
        const [daemon, mirror] = await Promise.all([
          startDaemon('[cache]\ninactive = "1d"'),
          startMirror(),
        ]);
        // The model: every version that the origin has had, and a change that is due some requests from now.
        const versions = [seededBytes(SIZE, 0)];
        let due: { changeAfter: number; grows: boolean } | undefined;
        const url = mirror.handle('/f', (request, response) => {
          if (due && due.changeAfter-- === 0)
            versions.push(seededBytes(SIZE + (due.grows ? versions.length : 0), versions.length));
          const etag = { strong: `"${versions.length}"`, weak: 'W/"same"', none: false as const }[
            validator
          ];
          response.sendDate = false;
          return sendFile(request, response, versions.at(-1)!, {
            etag,
            headers: hasLifetime ? { 'Cache-Control': 'max-age=60' } : {},
          });
        });

        const check = async (ranges: [number, number][] | 'whole') => {
          const oldestAllowed = hasLifetime || validator === 'weak' ? 0 : versions.length - 1;
          const { bytes, error } = await (ranges === 'whole'
            ? daemon.fetch(url)
            : daemon.ranges(
                url,
                ranges.map(([first, length]) => `${first}-${first + length - 1}`),
              ));
          const expectedOf = (version: Buffer) =>
            ranges === 'whole'
              ? version
              : Buffer.concat(
                  ranges.map(([first, length]) => version.subarray(first, first + length)),
                );
          // A change after the first byte was sent may break the answer off, but never mix it.
          if (error) assert.equal(error.code, 'changed', error.message);
          const isOfOne = versions
            .slice(oldestAllowed)
            .map(expectedOf)
            .some((expected) =>
              bytes.equals(error ? expected.subarray(0, bytes.length) : expected),
            );
          assert.ok(isOfOne, `no single version has the bytes of ${JSON.stringify(ranges)}`);
        };

        for (const next of steps) {
          if ('reads' in next) await Promise.all(next.reads.map(check));
          else if ('changeAfter' in next) due = { ...next };
          else if (next.event === 'restart') await daemon.restart();
          else daemon.advance(next.event === 'age' ? 61_000 : 2 * 86_400_000);
          if ('event' in next) await daemon.control.call('/v1/cache/gc', {});
        }
      },
    );
    await fc.assert(property.afterEach(cleanUp), {
      seed: Number(process.env.SEMEL_TEST_SEED ?? 1),
      numRuns,
      endOnFailure: true,
    });
  });
});
