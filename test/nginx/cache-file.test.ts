import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { toBytes } from '../../src/nginx/bytes.js';
import { parseCacheFile } from '../../src/nginx/cache-file.js';
import { readVectors, VECTORS } from './vectors.js';

describe('nginx cache files', () => {
  const recordings = readVectors('cache-dir/expected.json');
  const read = (path: string) => readFileSync(`${VECTORS}cache-dir/${path}`);

  it('decodes every field of the files that nginx wrote', () => {
    for (const recording of recordings) {
      const expected = { ...recording, key: toBytes(recording.key) };
      const bytes = read(recording.path);
      const header = parseCacheFile(bytes, recording.path);
      for (const [field, value] of Object.entries(header))
        assert.equal(value, expected[field], field);
      assert.equal(bytes.toString('utf8', header.bodyStart), recording.body);
    }
  });

  it('refuses a file that is cut short anywhere before its body', () => {
    const [{ path, bodyStart }] = recordings;
    const bytes = read(path);
    for (let length = 0; length < bodyStart; length += 1) {
      assert.throws(() => parseCacheFile(bytes.subarray(0, length), path), { code: 'bad-input' });
    }
  });

  it('names what is wrong with a damaged header', () => {
    const damage = [
      [0, 3, /version is 3/],
      [55, 0, /offsets overlap/],
      [58, 200, /ETag claims to be 200 bytes/],
      [338, 0, /no KEY line/],
    ] as const;
    for (const [offset, value, message] of damage) {
      const bytes = read(recordings[0].path).fill(value, offset, offset + 1);
      assert.throws(() => parseCacheFile(bytes, 'file'), { message });
    }
  });
});
