import assert from 'node:assert/strict';
import { rankByHash } from '../../src/http/rendezvous.js';

const KEYS = Array.from({ length: 900 }, (_, index) => `/file-${index}`);
const rank = (key: string, names: string[]) => rankByHash(key, names, (name) => name);

describe('rendezvous hashing', () => {
  it('spreads keys about evenly', () => {
    const winners = KEYS.map((key) => rank(key, ['a', 'b', 'c'])[0]);
    for (const name of ['a', 'b', 'c']) {
      const share = winners.filter((winner) => winner === name).length;
      assert.ok(Math.abs(share - 300) < 50, `${name} has ${share}`);
    }
  });

  it('keeps the order of the rest when a candidate goes, however they are listed', () => {
    for (const key of KEYS) {
      const rest = rank(key, ['a', 'b', 'c']).filter((name) => name !== 'b');
      assert.deepEqual(rank(key, ['c', 'a']), rest);
    }
  });
});
