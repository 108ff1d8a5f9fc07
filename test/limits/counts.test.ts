import assert from 'node:assert/strict';
import { Database } from '../../src/daemon/store/index/database.js';
import { RepositoryTable } from '../../src/daemon/store/index/repositories.js';
import { migrate } from '../../src/daemon/store/index/schema.js';
import { Ramp } from '../../src/daemon/transfer/scheduling/ramp.js';
import { GiB } from '../support/bytes.js';

describe('past a limit on a count', () => {
  it('a file gets no 9th connection, although each has doubled its speed', () => {
    const ramp = new Ramp();
    for (let step = 0; step < 12; step++) {
      const connection = {
        firstByteAt: -Infinity,
        waitsForSource: true,
        speed: { rate: 2 ** step },
      };
      ramp.consider(Array(ramp.width).fill(connection), GiB);
    }
    assert.equal(ramp.width, 8);
  });

  it('of 10,001 repositories, the one that was checked longest ago is forgotten', () => {
    const database = new Database(':memory:');
    migrate(database);
    const table = new RepositoryTable(database);
    const rootOf = (index: number) => `http://example.org/${index}/`;
    const same = { url: '', blob: '', listing: '', date: 0, byHash: false, indexes: [] };
    for (let index = 0; index <= 10_000; index++)
      table.save({ ...same, place: rootOf(index), root: rootOf(index), checkedAt: index });
    table.forgetUnused(0);
    assert.deepEqual([table.at(rootOf(0)).length, table.at(rootOf(1)).length], [0, 1]);
    database.close();
  });
});
