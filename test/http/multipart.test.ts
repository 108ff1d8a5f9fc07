import assert from 'node:assert/strict';
import { frameMultipart, type Multipart } from '../../src/http/multipart.js';

const FILE = Buffer.from('0123456789');
const SPANS = [
  { start: 7, end: 10 },
  { start: 0, end: 1 },
];

function bodyOf({ parts, tail }: Multipart): Buffer {
  const framed = parts.flatMap(({ head, span }) => [head, FILE.subarray(span.start, span.end)]);
  return Buffer.concat([...framed, tail]);
}

describe('multipart/byteranges', () => {
  it('frames the ranges in the order asked', () => {
    const multipart = frameMultipart(SPANS, { size: 10, contentType: 'text/plain', boundary: 'B' });
    assert.equal(multipart.contentType, 'multipart/byteranges; boundary=B');
    assert.equal(
      bodyOf(multipart).toString(),
      '\r\n--B\r\nContent-Type: text/plain\r\nContent-Range: bytes 7-9/10\r\n\r\n789' +
        '\r\n--B\r\nContent-Type: text/plain\r\nContent-Range: bytes 0-0/10\r\n\r\n0' +
        '\r\n--B--\r\n',
    );
  });

  it('states its exact length, whatever the type', () => {
    for (const contentType of [undefined, 'text/plain; name="caf\xe9"']) {
      const multipart = frameMultipart(SPANS, { size: 10, contentType, boundary: 'B' });
      const body = bodyOf(multipart);
      assert.equal(multipart.contentLength, body.length);
      assert.equal(/Content-Type: (.*)/.exec(body.toString('latin1'))?.[1], contentType);
    }
  });
});
