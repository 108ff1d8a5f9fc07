import assert from 'node:assert/strict';
import fc from 'fast-check';
import { SemelError } from '../../src/errors.js';
import { claimLocation, claimsInResponse, claimsInUrl } from '../../src/formats/carriers.js';
import { parseChecksumList } from '../../src/formats/checksum-list.js';
import { parseDigest } from '../../src/formats/digest.js';
import { nameFromDisposition, pathProblem } from '../../src/formats/file-name.js';
import { parseLinks } from '../../src/formats/links.js';
import { parseMetalink } from '../../src/formats/metalink/parse.js';
import { parseNetrc } from '../../src/formats/netrc.js';
import { isPrintable } from '../../src/formats/printable.js';
import { parsePackages } from '../../src/formats/repository/packages.js';
import { parseRelease } from '../../src/formats/repository/release.js';
import { parsePrimary } from '../../src/formats/repository/primary.js';
import { parseRepomd } from '../../src/formats/repository/repomd.js';
import { parseDuration, parseSize } from '../../src/formats/units.js';
import { parseUrlList } from '../../src/formats/url-list.js';
import { parseUrl } from '../../src/http/url.js';
import { base64Of, collect, hexOf, streamOf } from './inputs.js';

const RUNS = { seed: 1, numRuns: 400 };
const hex = hexOf('sha256');
const junk = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 4 }),
  fc.constantFrom(
    ...'<>&"\'=;:,/\\%#\n\t\0\x1b',
    '../',
    '&#x110000;',
    '__proto__',
    '<!--',
    '\u202e',
  ),
);

/** A sound example with a few stretches replaced, which gets further into a parser than noise does. */
function damaged(example: string): fc.Arbitrary<string> {
  const edit = fc.tuple(fc.nat(example.length), fc.nat(6), junk);
  return fc
    .array(edit, { maxLength: 3 })
    .map((edits) =>
      edits.reduce(
        (text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut),
        example,
      ),
    );
}

const PARSERS: [string, (bytes: Buffer) => unknown, string][] = [
  [
    'digest',
    (bytes) => parseDigest(bytes.toString()),
    `sha256-${base64Of('sha256')} md5=${hexOf('md5')}`,
  ],
  ['size', (bytes) => parseSize(bytes.toString()), '1.5GiB'],
  ['time', (bytes) => parseDuration(bytes.toString()), '1h30m'],
  [
    'netrc',
    (bytes) => parseNetrc(bytes, 'f'),
    'machine a login b\npassword "c"\nmacdef d\n\ndefault',
  ],
  [
    'checksum list',
    (bytes) => collect(parseChecksumList(streamOf(bytes))),
    `\\${hex}  a\\n\nSHA256 (b) = ${hex}`,
  ],
  [
    'URL list',
    (bytes) => collect(parseUrlList(streamOf(bytes))),
    `http://a/\tftp://b/\n out=c\n header=D: e\n checksum=${hex}`,
  ],
  [
    'Metalink',
    (bytes) => parseMetalink(streamOf(bytes, 9), 'f'),
    `<?xml version="1.0" encoding="koi8-r"?><metalink><file name="a/b"><size>1</size><pieces type="sha256" length="1"><hash>${hex}</hash></pieces><x:y/><url priority="1">http://a/?b&amp;c</url></file></metalink>`,
  ],
  [
    'Release',
    (bytes) => parseRelease(streamOf(bytes), 'f'),
    `Date: 1 Jan 2025\nSHA256:\n ${hex} 1 a\n`,
  ],
  [
    'Packages',
    (bytes) => collect(parsePackages(streamOf(bytes), 'f')),
    `Package: a\nFilename: b\nSHA256: ${hex}\n`,
  ],
  [
    'repomd',
    (bytes) => parseRepomd(streamOf(bytes), 'f'),
    `<repomd><data><checksum type="sha256">${hex}</checksum><location href="a"/></data></repomd>`,
  ],
  [
    'primary',
    (bytes) => collect(parsePrimary(streamOf(bytes), 'f')),
    `<metadata><package><name>a</name><checksum type="sha256">${hex}</checksum><location href="a&#98;"/></package></metadata>`,
  ],
];

describe('on any input', () => {
  for (const [name, parse, example] of PARSERS) {
    it(`the ${name} parser throws only our own error, in one printable line`, async () => {
      await parse(Buffer.from(example));
      const inputs = fc.oneof(damaged(example), damaged(example), fc.uint8Array());
      const property = fc.asyncProperty(inputs, async (input) => {
        try {
          await parse(Buffer.from(input));
        } catch (error) {
          assert.ok(error instanceof SemelError && isPrintable(error.message), String(error));
        }
      });
      await fc.assert(property, RUNS);
    });
  }

  it('headers and URLs give only well-formed claims and mirrors, and never an error', () => {
    const names = fc.constantFrom(
      'Digest',
      'Repr-Digest',
      'Docker-Content-Digest',
      'X-Checksum-Sha256',
      'X-Linked-Etag',
      'Link',
    );
    const examples = [
      hex,
      `sha-256=:${base64Of('sha256')}:`,
      '<//a/b>; rel="duplicate"; pri=1; anchor=""',
    ];
    const fields = fc.array(fc.tuple(names, fc.oneof(...examples.map(damaged))));
    const property = fc.property(
      fields,
      damaged(`by-hash/SHA256/${hex}#sha256=${hex}`),
      (fields, path) => {
        const url = parseUrl(`http://example.org/${path}`);
        const head = { status: 302, fields };
        for (const claim of [...claimsInUrl(url), ...claimsInResponse(head, url)])
          assert.match(claim.hex, /^([\da-f]{8}){4,16}$/);
        for (const mirror of parseLinks(fields, url).mirrors)
          assert.match(mirror.url, /^https?:\/\/[\x21-\x7e]+$/);
        assert.equal(claimLocation(head, url), undefined);
      },
    );
    fc.assert(property, RUNS);
  });

  it('Content-Disposition gives one harmless segment or nothing', () => {
    const property = fc.property(
      damaged(`inline; filename="a.b"; filename*=UTF-8''%2e%2e%2fc`),
      (value) => {
        const name = nameFromDisposition(value) ?? 'none';
        assert.ok(!name.includes('/') && pathProblem(`directory/${name}`) === undefined, name);
      },
    );
    fc.assert(property, RUNS);
  });
});
