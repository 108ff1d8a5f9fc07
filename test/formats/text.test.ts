import assert from 'node:assert/strict';
import { decodeText, readLines } from '../../src/formats/text.js';
import { collect, savedForms, streamOf } from './inputs.js';

describe('saved text', () => {
  const text = `${'x'.repeat(120)}\n\ncafé ñ\nlast é`;
  const lines = text.split('\n').map((line, index) => ({ number: index + 1, text: line }));

  for (const [form, bytes] of Object.entries(savedForms(text))) {
    it(`reads ${form} whole, and as lines however it is cut into chunks`, async () => {
      assert.equal(decodeText(bytes), text);
      for (const size of [1, 3, 1000])
        assert.deepEqual(await collect(readLines(streamOf(bytes, size))), lines);
    });
  }

  it('reads UTF-8 and Windows-1252 mixed in one file', () => {
    assert.equal(
      decodeText(Buffer.concat([Buffer.from('😀 '), Buffer.from([0x80, 0x20, 0xe9])])),
      '😀 € é',
    );
  });

  it('refuses an endless line by its number, and closes the input', async () => {
    let closed = false;
    async function* endless() {
      try {
        yield Buffer.from('first\n');
        while (true) yield Buffer.alloc(65_536, 'a');
      } finally {
        closed = true;
      }
    }
    await assert.rejects(collect(readLines(endless(), 'list.txt')), {
      code: 'bad-input',
      message: /^list\.txt, line 2: /,
    });
    assert.ok(closed);
  });
});
