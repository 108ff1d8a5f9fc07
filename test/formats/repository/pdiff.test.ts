import assert from 'node:assert/strict';
import fc from 'fast-check';
import { parseDiffIndex, patched } from '../../../src/formats/repository/pdiff.js';
import { collect, streamOf } from '../inputs.js';

describe("apt's index diffs", () => {
  it('turn the old text into the new, wherever its chunks end', async () => {
    const lines = fc.array(fc.constantFrom('a\n', '\n', ' .\n', 'Package: b\n'), { maxLength: 3 });
    const stretches = fc.array(fc.record({ kept: lines, removed: lines, added: lines }));
    const property = fc.asyncProperty(
      stretches,
      fc.integer({ min: 1, max: 20 }),
      async (all, size) => {
        let [before, after, script, line] = ['', '', '', 0];
        for (const { kept, removed, added } of all) {
          line += kept.length;
          const range = removed.length > 0 ? `${line + 1},${line + removed.length}` : `${line}`;
          const text = `\n${added.join('')}.\n`;
          if (added.length > 0) script = range + (removed.length > 0 ? 'c' : 'a') + text + script;
          else if (removed.length > 0) script = `${range}d\n${script}`;
          line += removed.length;
          before += [...kept, ...removed].join('');
          after += [...kept, ...added].join('');
        }
        const result = await collect(patched(streamOf(before, size), streamOf(script), 'Packages'));
        assert.equal(String(Buffer.concat(result)), after);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it('are refused if they are no ed script, or are cut short', async () => {
    for (const script of ['<html>\n', '1a\nb\n', '1d']) {
      await assert.rejects(collect(patched(streamOf('a\n'), streamOf(script), 'Packages')), {
        code: 'bad-input',
      });
    }
  });

  it('are applied one after another, unless they are merged', async () => {
    const text =
      'SHA256-History:\n a1 9 one\n a2 9 two\nSHA256-Download:\n b1 9 one.gz\n b2 9 two.gz\n';
    const ways = async (fields: string) => [
      ...(await parseDiffIndex(streamOf(text + fields), 'Index')),
    ];
    assert.deepEqual(await ways(''), [
      ['a2', ['b2']],
      ['a1', ['b1', 'b2']],
    ]);
    assert.deepEqual(await ways('X-Patch-Precedence: merged\n'), [
      ['a2', ['b2']],
      ['a1', ['b1']],
    ]);
  });
});
