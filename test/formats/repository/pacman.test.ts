import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';
import { parseDatabase } from '../../../src/formats/repository/pacman.js';
import { sha256 } from '../../support/bytes.js';
import { DATABASE, pacmanTree } from '../../support/repository.js';
import { collect, streamOf } from '../inputs.js';

describe('a pacman database', () => {
  const [path, bytes] = ['a-1:2-1-any.pkg.tar.zst', Buffer.from('a package')];
  const parse = (database: Buffer) => collect(parseDatabase(streamOf(database, 100), DATABASE));

  it('gives each package beside it, compressed or not', async () => {
    const { [DATABASE]: packed } = await pacmanTree({ [path]: bytes, '../b.pkg.tar.zst': bytes });
    const digest = { algorithm: 'sha-256', hex: sha256(bytes) };
    for (const database of [packed, gunzipSync(packed)]) {
      assert.deepEqual(await parse(database), [{ path, size: 9, digest, architecture: 'any' }]);
    }
  });

  it('is refused when it is something else or is cut short', async () => {
    const tar = gunzipSync((await pacmanTree({ [path]: bytes }))[DATABASE]);
    const others = [Buffer.from('SQLite format 3\0'.repeat(99)), Buffer.from('<html>')];
    for (const database of [...others, tar.subarray(0, 550)]) {
      await assert.rejects(parse(database), { code: 'bad-input' });
    }
  });
});
