import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { cargo } from '../../src/formats/ecosystems/cargo.js';
import { conda } from '../../src/formats/ecosystems/conda.js';
import type { Ecosystem, ReadOptions } from '../../src/formats/ecosystems/ecosystem.js';
import { readIndex } from '../../src/formats/ecosystems/ecosystems.js';
import { npm } from '../../src/formats/ecosystems/npm.js';
import { pypi } from '../../src/formats/ecosystems/pypi.js';
import { jsonPieces } from '../../src/formats/json-stream.js';
import { parseUrl } from '../../src/http/url.js';

const [A, B] = ['a'.repeat(64), 'b'.repeat(64)];
const rewriter = { pathTo: () => undefined, sign: (text: string) => `/(${text})/` };

function cut(text: string, size: number): string[] {
  return Array.from({ length: Math.ceil(text.length / size) }, (_, n) =>
    text.slice(n * size, (n + 1) * size),
  );
}

async function read(
  ecosystem: Ecosystem,
  url: string,
  index: string,
  more: Partial<ReadOptions> = {},
) {
  const bytes = Readable.from(
    cut(index, index.length > 2000 ? 4099 : 7).map((text) => Buffer.from(text)),
  );
  const result = { text: '', files: [] as string[] };
  for await (const { text, files } of readIndex(
    ecosystem,
    { bytes, codings: [] },
    { url: parseUrl(url), ...more },
  )) {
    result.text += text;
    result.files.push(...files.map(({ href, digest }) => `${href} ${digest.hex}`));
  }
  return result;
}

describe('JSON as a stream', () => {
  const piecesOf = (text: string, size: number) =>
    Readable.from(jsonPieces(Readable.from(cut(text, size)))).toArray();

  it('gives the text and the members that JSON.parse would, however it is cut', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.jsonValue()),
        fc.json(),
        fc.integer({ min: 1, max: 40 }),
        async (list, other, size) => {
          const text = `{"other": ${other}, "list" : ${JSON.stringify(list, null, 1)}}`;
          const pieces = await piecesOf(text, size);
          assert.equal(pieces.map((piece) => piece.text).join(''), text);
          const members = pieces.flatMap((piece) => (piece.under === 'list' ? piece.members : []));
          assert.deepEqual(
            members.map(([, value]) => value),
            JSON.parse(text).list,
          );
        },
      ),
    ));

  it('refuses what JSON.parse would', async () => {
    for (const text of [
      '',
      '{"a":[1,]}',
      '{"a":[,1]}',
      '{"a":{"b":1,,"c":2}}',
      '{"a":[1}}',
      '{"a":[1]',
      '{}x',
      '{"a":["',
    ])
      for (const size of [1, 3, 100])
        await assert.rejects(piecesOf(text || ' ', size), SyntaxError, text);
  });
});

describe("a Python index's page", () => {
  const PAGE = 'https://example.org/simple/demo/';
  const filesIn = async (text: string) => (await read(pypi, PAGE, text)).files;

  it('gives the hashes in its links, wherever they lead', async () => {
    const page = `\ufeff<!DOCTYPE html>
      <a href="../../files/a.whl#sha256=${A}" data-core-metadata="sha256=${B}">a.whl</a>
      <A data-requires-python=">=3.8,<4" HREF='https://cdn.example.org/b&#43;cpu.zip?x=1&amp;y=2#egg=b&amp;sha256=${B}'>
      <a\r\nhref=/c.tar.gz#sha256=${A.toUpperCase()}>`;
    assert.deepEqual(await filesIn(page), [
      `https://example.org/files/a.whl ${A}`,
      `https://example.org/files/a.whl.metadata ${B}`,
      `https://cdn.example.org/b+cpu.zip?x=1&y=2 ${B}`,
      `https://example.org/c.tar.gz ${A}`,
    ]);
  });

  it('resolves them against its base, which a mount then drops', async () => {
    const page = `<base href="https://cdn.example.org/x/"><a href="a.whl#sha256=${A}">`;
    assert.deepEqual(await read(pypi, PAGE, page, { rewriter }), {
      files: [`https://cdn.example.org/x/a.whl ${A}`],
      text: `<base ><a href="/(https://cdn.example.org/x/a.whl)/a.whl#sha256=${A}">`,
    });
  });

  it('loses no link and no text of a long page', async () => {
    const links = Array.from(
      { length: 2000 },
      (_, n) => `<a href="${n}.whl#sha256=${A}">${n}</a>\n`,
    ).join('');
    const page = `${links}<!-- ${links} -->${links}`;
    const { files, text } = await read(pypi, PAGE, page);
    assert.deepEqual([files.length, text === page], [4000, true]);
  });

  it('gives the same in JSON, and passes over a faulty item', async () => {
    const files = [
      { url: 'a.whl', hashes: { md5: A.slice(32), sha256: A }, 'core-metadata': { sha256: B } },
      { url: 7 },
      { url: 'https://cdn.example.org/b.zip', hashes: { sha256: B }, 'core-metadata': true },
      { url: 'c.zip', hashes: {} },
    ];
    assert.deepEqual(await filesIn(JSON.stringify({ files })), [
      `https://example.org/simple/demo/a.whl ${A}`,
      `https://example.org/simple/demo/a.whl.metadata ${B}`,
      `https://cdn.example.org/b.zip ${B}`,
    ]);
  });

  it('says nothing by a weak hash, a comment, another scheme or junk', async () => {
    const pages = [
      `<a href="a.whl#md5=${A.slice(32)}"><a href="a.whl#sha256=abc"><a href="a.whl#${A}">`,
      `<!-- <a href="a.whl#sha256=${A}"> --><a href="file:///a.whl#sha256=${A}">`,
      '{"files": 1}',
      '<a href="'.repeat(10_000),
      '<!--'.repeat(10_000),
    ];
    for (const page of pages) assert.deepEqual(await filesIn(page), []);
  });

  it('is known by its media type, and is about its own project', () => {
    const types = ['text/html; charset=utf-8', 'application/vnd.pypi.simple.v1+json', 'text/plain'];
    const url = parseUrl('https://example.org/simple/My_Demo/');
    const subjects = types.map(
      (sent) => pypi.indexAt(url, { sent, accepted: '', isMounted: false })?.subject,
    );
    assert.deepEqual(subjects, ['my-demo', 'my-demo', undefined]);
    assert.ok(
      pypi.subjectsOf(parseUrl('https://example.org/my.demo-1.0.tar.gz')).includes('my-demo'),
    );
  });
});

describe('a packument', () => {
  it("has its tarballs' links rewritten, and not a character else", async () => {
    const packument = (link: string) =>
      `{"versions": {"1.0.0": {"size": 12345678901234567890, "scripts": {"tarball": "https://example.org/x.tgz"},
        "dist": {"tarball" : "${link}", "shasum": "${A.slice(24)}"}}}}`;
    assert.deepEqual(
      await read(npm, 'https://example.org/a', packument('https:\\/\\/example.org\\/a.tgz'), {
        rewriter,
      }),
      {
        text: packument('/(https://example.org/a.tgz)/a.tgz'),
        files: [],
      },
    );
  });

  it('is about the package that a tarball is named after', () => {
    const paths = {
      '/npm/a/-/a-1.0.0.tgz': 'a',
      '/@team%2fa/-/@team/a-1.0.0.tgz': '@team/a',
      '/download/@team/a/1.0.0/0123abcd': '@team/a',
      '/files/a-2-1.0.0-rc.1.tgz': 'a-2',
    };
    for (const [path, name] of Object.entries(paths))
      assert.deepEqual(npm.subjectsOf(parseUrl(`https://example.org${path}`)), [name]);
  });
});

describe("cargo's index", () => {
  const templates = {
    '': '/Demo/1.0.0+x/download',
    '/{prefix}/{lowerprefix}/{crate}-{version}.crate?{sha256-checksum}': `/De/mo/de/mo/Demo-1.0.0+x.crate?${A}`,
  };
  for (const [template, path] of Object.entries(templates)) {
    it(`fills in dl = "…${template}", and so does a mount`, async () => {
      const config = JSON.stringify({ dl: `https://example.org/dl${template}` });
      const line = JSON.stringify({ name: 'Demo', vers: '1.0.0+x', cksum: A });
      const { files } = await read(cargo, 'https://example.org/de/mo/demo', line, {
        needed: config,
      });
      assert.deepEqual(files, [`https://example.org/dl${path} ${A}`]);
      const follow = (rest: string) => cargo.links?.follow(JSON.parse(config).dl, rest);
      assert.equal(follow(`Demo/1.0.0%2Bx/${A}/download`), `https://example.org/dl${path}`);
      for (const rest of [
        '../1.0.0/download',
        'Demo/../download',
        'Demo/1.0%2F../download',
        'secret',
      ])
        assert.equal(follow(rest), undefined);
    });
  }
});

describe("conda's repodata", () => {
  it('lists both kinds of package at its base URL, and no path', async () => {
    const repodata = JSON.stringify({
      info: { base_url: 'files' },
      packages: {
        'a-1-0.tar.bz2': { sha256: A },
        '../b-1-0.tar.bz2': { sha256: A },
        'c-1-0.tar.bz2': { md5: A.slice(32) },
      },
      'packages.conda': { 'a-1-0.conda': { sha256: B } },
    });
    assert.deepEqual(
      (await read(conda, 'https://example.org/noarch/repodata.json', repodata)).files,
      [
        `https://example.org/noarch/files/a-1-0.tar.bz2 ${A}`,
        `https://example.org/noarch/files/a-1-0.conda ${B}`,
      ],
    );
  });
});
