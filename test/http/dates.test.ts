import assert from 'node:assert/strict';
import fc from 'fast-check';
import { parseHttpDate, parseRetryAfter } from '../../src/http/dates.js';
import { dateAt, START } from './messages.js';

describe('HTTP dates', () => {
  it('are read in all three formats and any letter case', () => {
    const spellings = [
      'Wed, 01 May 2024 12:00:00 GMT',
      'WED, 01 may 2024 12:00:00 gmt',
      'Wednesday, 01-May-24 12:00:00 GMT',
      'Wed May  1 12:00:00 2024',
    ];
    for (const text of spellings) assert.equal(parseHttpDate(text), START, text);
  });

  it('are read back for any second of the years 1 to 9999', () => {
    const range = {
      min: new Date('0001-01-01T00:00:00Z'),
      max: new Date('9999-12-31T23:59:59Z'),
      noInvalidDate: true,
    };
    fc.assert(
      fc.property(
        fc.date(range),
        (date) => parseHttpDate(date.toUTCString()) === Math.floor(date.getTime() / 1000) * 1000,
      ),
    );
  });

  it('are refused in any other shape, or on a day that does not exist', () => {
    const wrong = [
      undefined,
      '',
      '0',
      '2024-05-01T12:00:00Z',
      'Wed, 01 May 2024 12:00:00 UTC',
      'Wed, 1 May 2024 12:00:00 GMT',
      'Wed, 01 May 2024 24:00:00 GMT',
      'Wed, 01 Mai 2024 12:00:00 GMT',
      'Fri, 30 Feb 2024 12:00:00 GMT',
      'Tue, 00 May 2024 12:00:00 GMT',
      `${dateAt(0)}, ${dateAt(0)}`,
    ];
    for (const text of wrong) assert.equal(parseHttpDate(text), undefined, text);
  });
});

describe('Retry-After', () => {
  it('is a count of seconds or a date, and gives a finite wait', () => {
    assert.equal(parseRetryAfter('2', START), 2000);
    assert.equal(parseRetryAfter(dateAt(30), START), 30_000);
    assert.equal(parseRetryAfter(dateAt(-30), START), 0);
    assert.ok(Number.isFinite(parseRetryAfter('9'.repeat(400), START)));
  });

  it('is ignored otherwise', () => {
    for (const text of ['', '-1', '1.5', 'later'])
      assert.equal(parseRetryAfter(text, START), undefined, text);
  });
});
