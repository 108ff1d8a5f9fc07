import assert from 'node:assert/strict';
import { parseChecksumList } from '../../src/formats/checksum-list.js';
import { parseMetalink } from '../../src/formats/metalink/parse.js';
import { parseNetrc } from '../../src/formats/netrc.js';
import { decodeText, readLines } from '../../src/formats/text.js';
import { parseUrlList } from '../../src/formats/url-list.js';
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

  it('is refused where another encoding garbles a value, but not for a comment', async () => {
    const latin1 = (list: string) => Buffer.from(`# café\n${list}`, 'latin1');
    const problem = 'it is not UTF-8; save the file as UTF-8';
    const urls = latin1('http://example.org/é\nhttp://example.org/a\n out=é\n');
    assert.deepEqual(await collect(parseUrlList(streamOf(urls))), [
      { line: 2, problem },
      { line: 4, problem },
    ]);
    const sums = latin1(`${'0'.repeat(64)}  é`);
    assert.deepEqual(await collect(parseChecksumList(streamOf(sums))), [{ line: 2, problem }]);
    assert.throws(
      () => parseNetrc(latin1('default login a password é'), 'netrc'),
      /line 2: .*UTF-8/,
    );
    const metalink = '<metalink><file name="é"><url>http://example.org/a</url></file></metalink>';
    await assert.rejects(
      parseMetalink(streamOf(Buffer.from(metalink, 'latin1')), 'a'),
      /not UTF-8/,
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
