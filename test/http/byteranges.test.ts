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

describe('multipart/byteranges', () => {
  function frame(type: string | undefined) {
    const file = Buffer.from('0123456789');
    const { fields, parts } = layOutRanges([span(7, 10), span(0, 1)], { size: 10, type });
    const chunks = parts.map((part) =>
      Buffer.isBuffer(part) ? part : file.subarray(part.start, part.end),
    );
    return { headers: Object.fromEntries(fields), body: Buffer.concat(chunks).toString('latin1') };
  }

  it('frames the ranges in the order asked', () => {
    const { headers, body } = frame('text/plain');
    const [, boundary] = /^multipart\/byteranges; boundary=(\w+)$/.exec(headers['Content-Type'])!;
    assert.equal(
      body.replaceAll(boundary, 'B'),
      '\r\n--B\r\nContent-Type: text/plain\r\nContent-Range: bytes 7-9/10\r\n\r\n789' +
        '\r\n--B\r\nContent-Type: text/plain\r\nContent-Range: bytes 0-0/10\r\n\r\n0' +
        '\r\n--B--\r\n',
    );
  });

  it('states its exact length, whatever the type', () => {
    for (const type of [undefined, 'text/plain; name="caf\xe9"']) {
      const { headers, body } = frame(type);
      assert.equal(Number(headers['Content-Length']), body.length);
      assert.equal(/Content-Type: (.*)/.exec(body)?.[1], type);
    }
  });
});
