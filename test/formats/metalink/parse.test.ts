import assert from 'node:assert/strict';
import { parseMetalink } from '../../../src/formats/metalink/parse.js';
import { hexOf, savedForms, streamOf } from '../inputs.js';

const sha256 = { algorithm: 'sha-256', hex: hexOf('sha256') };
const URL = '<url>http://example.org/f</url>';
const parse = (xml: string | Buffer, chunkSize?: number) =>
  parseMetalink(streamOf(xml, chunkSize), 'f.meta4');
const document = (files: string) =>
  `<?xml version="1.0" encoding="UTF-8"?>\n<metalink xmlns="urn:ietf:params:xml:ns:metalink">\n${files}\n</metalink>\n`;
const file = (content: string, name = 'f') => `<file name="${name}">${content}</file>`;
const parseFile = async (content: string) => (await parse(document(file(content))))[0];
const pieces = (type: string, count: number) =>
  `<pieces type="${type}" length="10">${`<hash>${hexOf(type.replace('-', ''))}</hash>`.repeat(count)}</pieces>`;

describe('reading a Metalink', () => {
  const full = document(`<publisher><url>http://example.org/home</url></publisher>
    <file name="iso/café.iso">
      <publisher><url>http://example.org/home</url></publisher>
      <size> 25 </size>
      <hash type="SHA-256">\n${sha256.hex.toUpperCase()}\n</hash>
      <hash type="whirlpool">00</hash>
      <x:url xmlns:x="urn:other">http://example.org/foreign</x:url>
      <url location="DE" priority="2">http://a.example.org/café.iso?a=1&b=2&amp;c=3</url>
      <url location="" priority="soon"><![CDATA[https://b.example.org/f?a&b]]></url>
      <url>ftp://example.org/f</url>
      <url type="bittorrent">http://example.org/f.torrent</url>
    </file>`);
  const described = {
    name: 'iso/café.iso',
    size: 25,
    digests: [sha256],
    alternates: [],
    mirrors: [
      { url: 'http://a.example.org/caf%C3%A9.iso?a=1&b=2&c=3', priority: 2, location: 'de' },
      { url: 'https://b.example.org/f?a&b', priority: 999_999 },
    ],
    skippedSchemes: ['ftp', 'bittorrent'],
  };

  for (const [form, bytes] of Object.entries(savedForms(full))) {
    it(`forgives what generators get wrong, saved as ${form}`, async () => {
      assert.deepEqual(await parse(bytes), [described]);
      assert.deepEqual(await parse(bytes, 1), [described]);
    });
  }

  it('allows space before the declaration', async () => {
    assert.deepEqual(await parse(`\n  ${full}`), [described]);
  });

  it('honours a declared code page', async () => {
    const xml = document(file(URL, '\xe4\xe0')).replace('UTF-8', 'windows-1251');
    assert.equal((await parse(Buffer.from(xml, 'latin1')))[0].name, 'да');
  });

  it('reads version 3, keeping alternates apart and turning preferences around', async () => {
    const [found] = await parse(`<metalink version="3.0" xmlns="http://www.metalinker.org/"
      xmlns:mm0="http://fedorahosted.org/mirrormanager"><files><file name="repomd.xml">
      <mm0:alternates><mm0:alternate><size>9</size><verification>
        <hash type="sha256">${hexOf('sha256', 'old')}</hash>
      </verification></mm0:alternate></mm0:alternates>
      <size>11</size>
      <verification><hash type="sha256">${sha256.hex}</hash><pieces type="md5" length="10">
        <hash piece="1">${hexOf('md5', 'b')}</hash><hash piece="0">${hexOf('md5', 'a')}</hash>
      </pieces></verification>
      <resources>
        <url preference="100">http://example.org/a</url><url preference="120">http://example.org/b</url>
      </resources></file></files></metalink>`);
    assert.deepEqual([found.size, found.digests], [11, [sha256]]);
    assert.deepEqual(found.alternates, [
      { size: 9, digests: [{ ...sha256, hex: hexOf('sha256', 'old') }] },
    ]);
    assert.deepEqual(found.pieces?.hashes, [hexOf('md5', 'a'), hexOf('md5', 'b')]);
    assert.deepEqual(
      found.mirrors.map(({ priority }) => priority),
      [21, 1],
    );
  });

  it('takes the best set of pieces that agrees with the size', async () => {
    const zsync = '<pieces type="zsync" length="10"><hash>00000000</hash></pieces>';
    const sets = zsync + pieces('md5', 3) + pieces('sha-256', 2) + pieces('sha-1', 3);
    assert.equal((await parseFile(`${sets}<size>25</size>`)).pieces?.algorithm, 'sha-1');
    assert.equal((await parseFile(`${sets}<size>99</size>`)).pieces, undefined);
  });

  it('passes over a damaged hash when a sound one is as good', async () => {
    const { digests } = await parseFile(
      `<hash type="md5">abc</hash><hash type="sha-256">${sha256.hex}</hash>`,
    );
    assert.deepEqual(digests, [sha256]);
  });

  it('returns a file that has no http mirror, with the schemes that it has', async () => {
    const { mirrors, skippedSchemes } = await parseFile(
      '<url>file:///f</url><url>rsync://example.org/f</url>',
    );
    assert.deepEqual([mirrors, skippedSchemes], [[], ['file', 'rsync']]);
  });

  const refusals: [string, string, RegExp][] = [
    ['nothing', '', /empty/],
    ['a web page', '<!doctype html><p>Not found', /web page/],
    ['plain text', 'Not found', /not XML/],
    ['other XML', '<Error/>', /root element is "Error"/],
    ['a truncated document', full.slice(0, full.indexOf('</size>')), /line 6: it is cut short/],
    ['mismatched tags', document('<file name="f"></size>'), /line 3: the XML is malformed/],
    ['a DTD', '<!DOCTYPE metalink [<!ENTITY a "b">]><metalink/>', /line 1: a DTD/],
    ['a path that escapes', document(file(URL, '../f')), /line 3: .*outside the target/],
    ['a file without a name', document('<file/>'), /no name/],
    [
      'names that differ in case',
      document(`${file(URL, 'f')}\n${file(URL, 'F')}`),
      /line 4: .*clashes/,
    ],
    ['a file that is also a directory', document(file(URL, 'f/g') + file(URL, 'f')), /clashes/],
    ['a negative size', document(file('<size>-1</size>')), /size "-1"/],
    ['an impossible size', document(file(`<size>${'9'.repeat(20)}</size>`)), /size "9+"/],
    [
      'a damaged best hash',
      document(file(`<hash type="sha-256">abc</hash><hash type="md5">${hexOf('md5')}</hash>`)),
      /not a valid sha-256/,
    ],
    [
      'hashes that disagree',
      document(
        file(`<hash type="md5">${hexOf('md5')}</hash><hash type="md5">${hexOf('md5', 'b')}</hash>`),
      ),
      /two different md5/,
    ],
    ['deep nesting', document('<a>'.repeat(100)), /nest over 32/],
    ['an endless value', document(file(`<url>${'a'.repeat(2 ** 21)}</url>`)), /text is over/],
    ['too many mirrors', document(file(URL.repeat(10_001))), /over 10000 mirrors/],
    [
      "Fedora's error comment",
      document('<!--\n# repo = x error: invalid repo\n# more\n-->'),
      /no files, and says "repo = x error: invalid repo"/,
    ],
  ];
  for (const [what, xml, message] of refusals) {
    it(`refuses ${what}, naming the cause`, async () => {
      await assert.rejects(parse(xml), { code: 'bad-metalink', message });
    });
  }
});
