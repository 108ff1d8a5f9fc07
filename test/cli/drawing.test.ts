import assert from 'node:assert/strict';
import { stripVTControlCharacters } from 'node:util';
import { heldBar } from '../../src/cli/held-map.js';
import { progressText } from '../../src/cli/progress-text.js';
import { formatTable } from '../../src/cli/table.js';

const MiB = 2 ** 20;

describe('the progress line', () => {
  function line(name: string, size: number | null, width: number): string {
    const active = [{ name, size, heldBytes: 50 * MiB, networkBytes: 0 }];
    return stripVTControlCharacters(
      progressText({ active, finished: 0, total: 1, rate: 5 * MiB }, width),
    );
  }

  it('shows a bar, the rate and the time left', () => {
    assert.match(
      line('a.iso', 100 * MiB, 100),
      /^a\.iso {2}━{12}─{12} {2}50% .* 5\.0 MiB\/s {2}10s left$/,
    );
  });

  it('shows no bar for an unknown size', () => {
    assert.equal(line('a.iso', null, 100), 'a.iso  50.0 MiB  5.0 MiB/s');
  });

  it('fits the terminal, and spells out control characters', () => {
    for (const width of [30, 60, 77, 200]) {
      const text = line(`\x07${'long'.repeat(60)}.iso`, 100 * MiB, width);
      assert.ok(text.length <= width && text.startsWith('\\x07'), text);
    }
  });
});

describe('the map of what is held', () => {
  it('shows the smallest extent and the smallest gap', () => {
    assert.equal(
      heldBar(
        [
          [0, 199 * MiB],
          [350 * MiB, 350 * MiB],
        ],
        400 * MiB,
        4,
      ),
      '█▒·▒',
    );
  });

  it('stretches a file that is smaller than the bar', () => {
    assert.equal(heldBar([[0, 0]], 2, 4), '██··');
  });
});

describe('a table', () => {
  const columns = [{ title: 'SHA-256' }, { title: 'URL' }];
  const url = `https://example.org/${'long/'.repeat(30)}disk.iso`;
  const rows = [['0123456789ab', url]];

  it('fits a terminal by shortening its longest cells in the middle', async () => {
    const lines = stripVTControlCharacters(await formatTable(columns, rows, 80)).split('\n');
    assert.deepEqual([...new Set(lines.map(({ length }) => length))], [80]);
    assert.match(lines[3], /0123456789ab │ https:\/\/example\.org\/.*….*\/disk\.iso │/);
  });

  it('is whole in a pipe', async () => {
    assert.ok((await formatTable(columns, rows, Infinity)).includes(url));
  });
});
