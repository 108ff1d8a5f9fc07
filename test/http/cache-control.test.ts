import assert from 'node:assert/strict';
import { parseCacheControl, parseSeconds } from '../../src/http/cache-control.js';

const parse = (...values: string[]) =>
  Object.fromEntries(parseCacheControl(values.map((value) => ['Cache-Control', value])));

describe('Cache-Control', () => {
  it('is read across lines, in any letter case, quoted or not', () => {
    assert.deepEqual(parse('No-Store,, MAX-AGE=5', 's-maxage="7"'), {
      'no-store': '',
      'max-age': '5',
      's-maxage': '7',
    });
    assert.deepEqual(parse(), {});
  });

  it('hides no directive inside a quoted string', () => {
    assert.deepEqual(Object.keys(parse(String.raw`note="a\", max-age=9", public`)), [
      'note',
      'public',
    ]);
  });

  it('takes the first of two lifetimes', () => {
    assert.deepEqual(parse('max-age=1, max-age=9'), { 'max-age': '1' });
  });

  it('adds up repeated restrictions', () => {
    assert.deepEqual(parse('private="a"', 'private="b"'), { private: 'a, b' });
    assert.deepEqual(parse('private="a", private'), { private: '' });
    assert.deepEqual(parse('no-cache, no-cache="a"'), { 'no-cache': '' });
  });

  it('caps a count of seconds instead of overflowing', () => {
    assert.equal(parseSeconds('007'), 7000);
    assert.equal(parseSeconds('9'.repeat(400)), 2 ** 31 * 1000);
  });
});
