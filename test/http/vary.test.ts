import assert from 'node:assert/strict';
import { variantOf } from '../../src/http/vary.js';
import { lines } from './messages.js';

const variant = (vary: string, ...request: string[]) =>
  variantOf(lines(`Vary: ${vary}`), lines(...request));

describe('the variant of a response', () => {
  it('is empty without Vary', () => {
    assert.equal(variantOf([], lines('A: 1')), '');
    assert.equal(variant('', 'A: 1'), '');
  });

  it('depends on the named fields only, however Vary lists them', () => {
    assert.equal(variant('A, B', 'A: 1', 'B: 2', 'C: 3'), variant('b,a,A', 'b: 2', 'a: 1'));
    assert.notEqual(variant('A, B', 'A: 1', 'B: 2'), variant('A, B', 'A: 2', 'B: 1'));
  });

  it('tells an absent field from an empty one', () => {
    assert.notEqual(variant('A'), variant('A', 'A:'));
  });

  it('ignores how a list is split and spaced, except inside quotes', () => {
    assert.equal(variant('A', 'A: 1', 'A: 2'), variant('A', 'A: 1 ,2'));
    assert.notEqual(variant('A', 'A: "1, 2"'), variant('A', 'A: "1,2"'));
  });

  it('ignores order and letter case only where they mean nothing', () => {
    assert.equal(
      variant('Accept-Encoding', 'Accept-Encoding: br, GZIP'),
      variant('Accept-Encoding', 'Accept-Encoding: gzip,br'),
    );
    assert.notEqual(variant('A', 'A: x, y'), variant('A', 'A: y, x'));
    assert.notEqual(variant('A', 'A: x'), variant('A', 'A: X'));
  });

  it('does not reveal the values', () => {
    assert.match(variant('Cookie', 'Cookie: token=secret'), /^[\da-f]{32}$/);
  });
});
