import assert from 'node:assert/strict';
import {
  conditionalFields,
  evaluatePreconditions,
  ifRangeMatches,
  strongValidator,
} from '../../src/http/validators.js';
import { dateAt, lines } from './messages.js';

const DATE = `Date: ${dateAt(0)}`;
const MODIFIED = `Last-Modified: ${dateAt(-60)}`;

describe('validators', () => {
  it('counts an ETag as strong unless it is marked weak, and then trusts no date', () => {
    assert.equal(strongValidator(lines('ETag: "a"', DATE, MODIFIED)), '"a"');
    assert.equal(strongValidator(lines('ETag: W/"a"', DATE, MODIFIED)), undefined);
  });

  it('counts Last-Modified as strong once it is a second before Date', () => {
    assert.equal(strongValidator(lines(DATE, `Last-Modified: ${dateAt(-1)}`)), dateAt(-1));
    assert.equal(strongValidator(lines(DATE, `Last-Modified: ${dateAt(0)}`)), undefined);
    assert.equal(strongValidator(lines(MODIFIED)), undefined);
  });

  it('revalidates with every validator that it has', () => {
    assert.deepEqual(
      conditionalFields(lines('ETag: W/"a"', MODIFIED)),
      lines('If-None-Match: W/"a"', `If-Modified-Since: ${dateAt(-60)}`),
    );
    assert.deepEqual(conditionalFields(lines(DATE)), []);
  });

  it('applies a range only when If-Range is absent or an exact, strong match', () => {
    const stored = lines('ETag: "a"', DATE, MODIFIED);
    const applies = (value: string, to = stored) => ifRangeMatches(lines(`If-Range: ${value}`), to);
    assert.equal(ifRangeMatches([], []), true);
    for (const value of ['"a"', dateAt(-60)]) assert.equal(applies(value), true, value);
    for (const value of ['"b"', 'W/"a"', dateAt(-59), ''])
      assert.equal(applies(value), false, value);
    assert.equal(applies('W/"a"', lines('ETag: W/"a"')), false);
  });
});

describe("a client's preconditions", () => {
  const stored = { status: 200, fields: lines('ETag: "a,b"', DATE, MODIFIED) };
  const outcome = (...written: string[]) => evaluatePreconditions(lines(...written), stored);

  it('compare If-None-Match weakly and If-Match strongly', () => {
    assert.equal(outcome(), 'proceed');
    assert.equal(outcome('If-None-Match: "x", W/"a,b"'), 'not-modified');
    assert.equal(outcome('If-None-Match: *'), 'not-modified');
    assert.equal(outcome('If-None-Match: "a"'), 'proceed');
    assert.equal(outcome('If-Match: "x", "a,b"'), 'proceed');
    assert.equal(outcome('If-Match: W/"a,b"'), 'failed');
  });

  it('compare dates with Last-Modified', () => {
    assert.equal(outcome(`If-Modified-Since: ${dateAt(-60)}`), 'not-modified');
    assert.equal(outcome(`If-Modified-Since: ${dateAt(-61)}`), 'proceed');
    assert.equal(outcome('If-Modified-Since: 2099'), 'proceed');
    assert.equal(outcome(`If-Unmodified-Since: ${dateAt(-60)}`), 'proceed');
    assert.equal(outcome(`If-Unmodified-Since: ${dateAt(-61)}`), 'failed');
  });

  it('put tags before dates, and failure before a 304', () => {
    assert.equal(outcome('If-None-Match: "x"', `If-Modified-Since: ${dateAt(0)}`), 'proceed');
    assert.equal(outcome('If-Match: *', `If-Unmodified-Since: ${dateAt(-61)}`), 'proceed');
    assert.equal(outcome('If-Match: "x"', 'If-None-Match: *'), 'failed');
  });

  it('let Date stand in for Last-Modified to give a 304, but never a 412', () => {
    const undated = { status: 200, fields: lines(DATE) };
    assert.equal(
      evaluatePreconditions(lines(`If-Modified-Since: ${dateAt(0)}`), undated),
      'not-modified',
    );
    assert.equal(
      evaluatePreconditions(lines(`If-Unmodified-Since: ${dateAt(-9)}`), undated),
      'proceed',
    );
  });

  it('do not apply to a redirect or an error', () => {
    for (const status of [301, 404])
      assert.equal(
        evaluatePreconditions(lines('If-None-Match: *'), { ...stored, status }),
        'proceed',
      );
  });
});
