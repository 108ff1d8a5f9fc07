import assert from 'node:assert/strict';
import {
  formatContentRange,
  formatRangeHeader,
  MAX_RANGES,
  parseContentRange,
  parseRangeArgument,
  parseRangeHeader,
  resolveRange,
} from '../../src/http/ranges.js';

const many = (count: number) => `bytes=${Array(count).fill('0-0').join(',')}`;

describe('a Range header', () => {
  it('is read in any spelling and written in one', () => {
    const specs = parseRangeHeader('Bytes= 00-99 ,,500-, -7');
    assert.deepEqual(specs, [{ first: 0, last: 99 }, { first: 500 }, { suffix: 7 }]);
    assert.equal(formatRangeHeader(specs), 'bytes=0-99,500-,-7');
  });

  it('is ignored whole if any part is wrong', () => {
    for (const value of [
      '',
      '0-9',
      'bytes=',
      'bytes=-',
      'bytes=abc',
      'bytes=50-10',
      'bytes=0-1,x',
      'items=0-1',
    ])
      assert.equal(parseRangeHeader(value), undefined, value);
  });

  it('is ignored past the limit on parts', () => {
    assert.equal(parseRangeHeader(many(MAX_RANGES))?.length, MAX_RANGES);
    assert.equal(parseRangeHeader(many(MAX_RANGES + 1)), undefined);
  });
});

describe('a range argument', () => {
  it('needs no unit', () => {
    assert.deepEqual(parseRangeArgument('-500'), [{ suffix: 500 }]);
    assert.deepEqual(parseRangeArgument('bytes=0-99,500-'), [
      { first: 0, last: 99 },
      { first: 500 },
    ]);
  });

  it('is refused with the reason', () => {
    const reasons = [
      ['', /empty/],
      ['50-10', /ends before it starts/],
      ['0-9,abc', /abc.*not FIRST-LAST/],
      ['-0', /names no bytes/],
      [many(MAX_RANGES + 1), /more than \d+ parts/],
    ] as const;
    for (const [text, message] of reasons)
      assert.throws(() => parseRangeArgument(text), { code: 'bad-range', message });
  });
});

describe('a range of a file', () => {
  it('names the same bytes however it is written', () => {
    for (const spec of parseRangeArgument(`-100,900-,900-999,900-5000,900-${'9'.repeat(400)}`))
      assert.deepEqual(resolveRange(spec, 1000), { start: 900, end: 1000 });
    assert.deepEqual(resolveRange({ suffix: 5000 }, 1000), { start: 0, end: 1000 });
  });

  it('is unsatisfiable when it has none of its bytes', () => {
    assert.equal(resolveRange({ first: 1000 }, 1000), undefined);
    assert.equal(resolveRange({ suffix: 0 }, 1000), undefined);
    assert.equal(resolveRange({ suffix: 5 }, 0), undefined);
  });
});

describe('Content-Range', () => {
  const span = { start: 5, end: 10 };

  it('is read and written with or without a span or a size', () => {
    const forms = {
      'bytes 5-9/10': [span, 10],
      'bytes 5-9/*': [span, undefined],
      'bytes */10': [undefined, 10],
    } as const;
    for (const [text, expected] of Object.entries(forms)) {
      const parsed = parseContentRange(text);
      assert.deepEqual([parsed?.span, parsed?.size], expected);
      assert.equal(formatContentRange(expected[0], expected[1]), text);
    }
  });

  it('may have an equals sign after its unit', () => {
    assert.deepEqual(parseContentRange('bytes=5-9/10'), { span, size: 10 });
  });

  it('is refused when it makes no sense', () => {
    for (const text of [
      '',
      'bytes */*',
      'bytes 9-5/10',
      'bytes 5-10/10',
      'bytes 5-9',
      'items 5-9/10',
      `bytes 0-1/${'9'.repeat(20)}`,
    ])
      assert.equal(parseContentRange(text), undefined, text);
  });
});
