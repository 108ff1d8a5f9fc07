import assert from 'node:assert/strict';
import { layOutRanges, selectSpans } from '../../src/http/byteranges.js';

const span = (start: number, end: number) => ({ start, end });

describe('the spans of a 206', () => {
  it('keep their order and a little overlap, and lose the unsatisfiable', () => {
    assert.deepEqual(selectSpans([span(50, 150), undefined, span(0, 100)]), [
      span(50, 150),
      span(0, 100),
    ]);
  });

  it('are merged when they ask for the same bytes over and over', () => {
    assert.deepEqual(selectSpans([span(0, 10), span(0, 10), span(1, 10)]), [span(0, 10)]);
  });

  it('need no framing when there is one', () => {
    assert.deepEqual(layOutRanges([span(5, 10)], { size: undefined, type: undefined }), {
      fields: [
        ['Content-Range', 'bytes 5-9/*'],
        ['Content-Length', '5'],
      ],
      parts: [span(5, 10)],
    });
  });
});
