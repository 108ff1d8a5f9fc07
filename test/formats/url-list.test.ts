import assert from 'node:assert/strict';
import { parseUrlList } from '../../src/formats/url-list.js';
import { collect, hexOf, savedForms, streamOf } from './inputs.js';

const A = 'http://example.org/a';
const B = 'https://example.org/b';
const parse = (text: string | Buffer) => collect(parseUrlList(streamOf(text)));
const item = (line: number, ...urls: string[]) => ({ line, urls, headers: [], ignored: [] });

describe('URL lists', () => {
  it('give one download a line, however they were typed and saved', async () => {
    const text = `# list\n${A}#sha256=1 # note\n\n   ${B} \n\t"${A} é"\n${A} ${B}`;
    const expected = [item(2, `${A}#sha256=1`), item(4, B), item(5, `${A} é`), item(6, A, B)];
    for (const [form, bytes] of Object.entries(savedForms(text)))
      assert.deepEqual(await parse(bytes), expected, form);
  });

  it("carry aria2's mirrors and options, and say what they ignore", async () => {
    const options = [
      'out=./iso/a b',
      'dir=/srv',
      `checksum=md5=${hexOf('md5')}`,
      'header=X-A: b: c',
      'split=5',
    ];
    assert.deepEqual(
      await parse(`ftp://example.org/a\t${A}\t${B}\n  ${options.join('\n\t')}\n${B}`),
      [
        {
          ...item(1, A, B),
          out: 'iso/a b',
          dir: '/srv',
          checksum: { algorithm: 'md5', hex: hexOf('md5') },
          headers: [['X-A', 'b: c']],
          ignored: [
            { line: 1, what: 'the ftp mirror' },
            { line: 6, what: 'the option "split"' },
          ],
        },
        item(7, B),
      ],
    );
  });

  it("take the URL and the checksum from a spreadsheet's rows", async () => {
    const [url, hex] = [`${A}.iso`, hexOf('sha256')];
    const sheets = [
      `url\n"${url}",${hex}`,
      `${url},${hex},,`,
      `${url} ${hex}`,
      `sep=;\nName;Download URL;SHA-256\n;;\n"a; b";${url};${hex}`,
      `id\tsha256\tlink\n\t${hex}\t${url}`,
    ];
    for (const sheet of sheets) {
      const read = (await parse(sheet)).map(
        (one) => 'urls' in one && [one.urls, one.checksum?.hex],
      );
      assert.deepEqual(read, [[[url], hex]], sheet);
    }
  });

  it('take the URLs and the checksum from columns that only tabs divide', async () => {
    const hex = hexOf('sha256');
    assert.deepEqual(await parse(`Disk 1\t${A}\t\t"sha256:${hex}"\t${B}\t1024`), [
      {
        ...item(1, A, B),
        checksum: { algorithm: 'sha-256', hex },
        ignored: [
          { line: 1, what: 'column 1' },
          { line: 1, what: 'column 6' },
        ],
      },
    ]);
  });

  it('find the strongest checksum among them, behind a # in a text too', async () => {
    const hex = hexOf('sha256');
    const lines = [
      `${A}\tmd5=${hexOf('md5')}\t${hex}`,
      `${A}\tbug # 3\t${hex}`,
      `bug # 3\t${A}\tC:\\x\t${hex} # was\t${B}`,
    ];
    for (const line of lines) {
      const [{ urls, checksum, ignored }] = await parse(line);
      assert.deepEqual([urls, checksum], [[A], { algorithm: 'sha-256', hex }], line);
      for (const { what } of ignored) assert.match(what, /^column \d$/);
    }
  });

  it('refuse such a column if it is a damaged checksum or mirror, or an option', async () => {
    for (const cell of [hexOf('sha256').slice(1), 'sha-256=abc', 'https:/example.org', 'out=a']) {
      const [entry] = await parse(`${A}\t${cell}`);
      assert.ok('problem' in entry, cell);
    }
  });

  it('refuse a line in which the URL may end before another column', async () => {
    const lines = [`${A}.iso,name`, `${A}.iso;1/2/2024`, `${A}.iso b.iso`, `${A},${B}`, `${A},"b"`];
    for (const text of [...lines, `url,name\n${A},b,c`]) {
      const [entry] = await parse(text);
      assert.match('problem' in entry ? entry.problem : '', /column/, text);
    }
    const [entry] = await collect(parseUrlList(streamOf(`${A}?id=1,name`), 'list.csv'));
    assert.ok('problem' in entry);
  });

  it('leave the commas, semicolons and spaces of a URL alone', async () => {
    const ends = [
      ',b.iso',
      '.iso;jsessionid=1',
      '?box=1.a,2',
      ' v1.2 b.iso',
      '.b,c/d.iso',
      ', b.iso',
    ];
    for (const end of ends) assert.deepEqual(await parse(A + end), [item(1, A + end)]);
    assert.deepEqual(await parse(`"${A}.c,v"`), [item(1, `${A}.c,v`)]);
  });

  it('withhold a download whose option is bad, and carry on', async () => {
    for (const option of [
      'checksum=sha-256=abc',
      'checksum sha-256=abc',
      'out=../a',
      'dir=',
      'header=Bearer secret',
      'header=A: secret\x01',
    ]) {
      const [problem, ...rest] = await parse(`${A}\n  ${option}\n  out=a\n${B}`);
      assert.ok('problem' in problem && problem.line === 2, option);
      assert.doesNotMatch(problem.problem, /secret/);
      assert.deepEqual(rest, [item(4, B)]);
    }
  });

  it('report what is not a URL, and give its options to no other download', async () => {
    const entries = await parse(`out=x\n${A}\nexample.org/b\n  out=b\nftp://example.org/c`);
    assert.deepEqual(
      entries.map((entry) => ('problem' in entry ? entry.line : entry)),
      [1, item(2, A), 3, 5],
    );
  });
});
