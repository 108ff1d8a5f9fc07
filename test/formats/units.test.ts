import assert from 'node:assert/strict';
import { formatDuration, formatSize, parseDuration, parseSize } from '../../src/formats/units.js';

describe('sizes and times', () => {
  it('reads sizes in 1024s, except for the SI spellings', () => {
    const sizes = {
      '0': 0,
      '100B': 100,
      '512k': 524_288,
      '1.5M': 1_572_864,
      '20 GiB': 20 * 2 ** 30,
      '20g': 20 * 2 ** 30,
      '20GB': 20e9,
    };
    for (const [text, bytes] of Object.entries(sizes)) assert.equal(parseSize(text), bytes, text);
  });

  it('reads times as nginx does', () => {
    const times = {
      '30': 30_000,
      '250ms': 250,
      '0.5s': 500,
      '1h30m': 5_400_000,
      '1m 5': 65_000,
      '1M': 30 * 86_400_000,
      '90d': 90 * 86_400_000,
    };
    for (const [text, time] of Object.entries(times)) assert.equal(parseDuration(text), time, text);
  });

  it('refuses what is neither', () => {
    for (const text of ['', 'k', '-1', '1x', '1,5', '1e3', '1 2', '9'.repeat(30)]) {
      assert.throws(() => parseSize(text), { code: 'bad-input' }, text);
      assert.throws(() => parseDuration(text), { code: 'bad-input' }, text);
    }
  });

  it('prints them briefly, carrying into the next unit', () => {
    assert.deepEqual([0, 1023, 1536, 2 ** 20 - 1, 192 * 2 ** 20].map(formatSize), [
      '0 B',
      '1023 B',
      '1.5 KiB',
      '1.0 MiB',
      '192 MiB',
    ]);
    assert.deepEqual([0, 250, 7540, 59_999, 5_401_000, 90_000_000].map(formatDuration), [
      '0ms',
      '250ms',
      '7.5s',
      '1m',
      '1h30m',
      '1d1h',
    ]);
  });
});
