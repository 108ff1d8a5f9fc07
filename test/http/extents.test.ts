import assert from 'node:assert/strict';
import fc from 'fast-check';
import {
  byteCount,
  covers,
  cutAtMultiples,
  intersect,
  mergeNear,
  runEnd,
  subtract,
  union,
  WHOLE,
  type Extents,
} from '../../src/http/extents.js';

const span = (start: number, end: number) => ({ start, end });
const OFFSETS = Array.from({ length: 64 }, (_, offset) => offset);
const spans = fc.array(
  fc.tuple(fc.nat(50), fc.nat(12)).map(([start, length]) => span(start, start + length)),
  { maxLength: 6 },
);
const has = (set: Extents, offset: number) =>
  set.some(({ start, end }) => start <= offset && offset < end);

function assertIsSetOf(actual: Extents, isMember: (offset: number) => boolean): void {
  const expected = OFFSETS.filter(isMember);
  assert.deepEqual(
    OFFSETS.filter((offset) => has(actual, offset)),
    expected,
  );
  assert.equal(byteCount(actual), expected.length);
  actual.forEach(({ start, end }, index) => {
    assert.ok(start < end && start > (actual[index - 1]?.end ?? -1), JSON.stringify(actual));
  });
}

describe('extents', () => {
  it('behave as sets of bytes, and stay sorted and apart', () => {
    fc.assert(
      fc.property(spans, spans, (left, right) => {
        const [a, b] = [union(left), union(right)];
        assertIsSetOf(union(left, right), (offset) => has(left, offset) || has(right, offset));
        assertIsSetOf(subtract(a, b), (offset) => has(left, offset) && !has(right, offset));
        assertIsSetOf(intersect(a, b), (offset) => has(left, offset) && has(right, offset));
        assert.equal(
          covers(a, b),
          OFFSETS.every((offset) => has(left, offset) || !has(right, offset)),
        );
      }),
    );
  });

  it('may run to the end of a file of unknown size', () => {
    assert.deepEqual(subtract([WHOLE], [span(5, 9)]), [span(0, 5), span(9, Infinity)]);
    assert.deepEqual(intersect([WHOLE], [span(5, Infinity)]), [span(5, Infinity)]);
  });

  it('are merged across gaps up to a given width', () => {
    assert.deepEqual(mergeNear([span(20, 21), span(0, 5), span(10, 14)], 5), [
      span(0, 14),
      span(20, 21),
    ]);
  });

  it('say how far one can read from an offset', () => {
    assert.deepEqual(
      [4, 5, 8, 9].map((offset) => runEnd([span(5, 9)], offset)),
      [4, 9, 9, 9],
    );
  });

  it('are cut at multiples of a size', () => {
    assert.deepEqual(
      [...cutAtMultiples(span(7, 21), 10)],
      [span(7, 10), span(10, 20), span(20, 21)],
    );
  });
});
