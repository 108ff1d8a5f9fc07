import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { parsePackages } from '../../../src/formats/repository/packages.js';
import { parseRelease } from '../../../src/formats/repository/release.js';
import { collect, hexOf, streamOf } from '../inputs.js';

const digest = { algorithm: 'sha-256', hex: hexOf('sha256') };

describe('an apt Release file', () => {
  const release = `Date: Sat, 09 Aug 2025 10:00:00 UTC
Acquire-By-Hash: yes
Architectures: all amd64
Components: main contrib
MD5Sum:
 ${hexOf('md5')}   12 main/binary-amd64/Packages.xz
SHA256:
 ${digest.hex}   12 main/binary-amd64/Packages.xz
 ${digest.hex}   12 ../../other/Packages
`;
  const signed = `-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n${release}-----BEGIN PGP SIGNATURE-----\n\niQIz\n-----END PGP SIGNATURE-----\n`;

  it('lists the indexes under its own directory, signed or not', async () => {
    for (const text of [release, signed]) {
      assert.deepEqual(await parseRelease(streamOf(text), 'Release'), {
        date: Date.UTC(2025, 7, 9, 10),
        acquireByHash: true,
        files: [{ path: 'main/binary-amd64/Packages.xz', size: 12, digest }],
      });
    }
  });

  it('is refused when it is something else or is damaged', async () => {
    for (const text of ['', '<a href="http://example.org">', 'Origin: x', release.slice(0, -40)]) {
      await assert.rejects(parseRelease(streamOf(text), 'Release'), { code: 'bad-input' });
    }
  });
});

describe('an apt Packages file', () => {
  const stanza = (filename: string, hex = digest.hex) =>
    `Package: a\nArchitecture: all\nFilename: ${filename}\nDescription: x\n Filename: decoy\n .\nSize: 7\nSHA256: ${hex}\n`;
  const parse = (text: string | Buffer) => collect(parsePackages(streamOf(text, 50), 'Packages'));

  it('gives each package with its hash, compressed or not', async () => {
    const text = `${stanza('pool/a+1.deb')}\n\n${stanza('./b.deb').trim()}`;
    const expected = ['pool/a+1.deb', 'b.deb'].map((path) => ({
      path,
      size: 7,
      digest,
      architecture: 'all',
    }));
    assert.deepEqual(await parse(text), expected);
    assert.deepEqual(await parse(gzipSync(text)), expected);
  });

  it('spells each path plainly, as apt would append it to the root', async () => {
    const text = ['/a.deb', './/b.deb', 'pool/../../c.deb'].map((path) => stanza(path)).join('\n');
    assert.deepEqual(
      (await parse(text)).map(({ path }) => path),
      ['a.deb', 'b.deb', '../c.deb'],
    );
  });

  it('says nothing of paths that a server could read in another way', async () => {
    const paths = [
      '../%2e%2e/a.deb',
      '..',
      '%2e%2e/a.deb',
      '..\\a.deb',
      'http://example.org/a.deb',
    ];
    assert.deepEqual(await parse(paths.map((path) => stanza(path)).join('\n')), []);
  });

  it('reads what apt reads, however it is spelt', async () => {
    const [first, second] = [stanza('a.deb'), stanza('b.deb')];
    const text = `${first}\n${second}`;
    const spellings = [
      text.replace(/^\w+:/gm, (field) => field.toUpperCase()),
      text.replaceAll(digest.hex, digest.hex.toUpperCase()),
      text.replaceAll('\n', '\r\n'),
      text.replaceAll('Size:', 'Size :'),
      text.replaceAll(' .\n', ' \n'),
      text.replaceAll('Description: x', 'Description: x\ry'),
      text.replaceAll('Size:', 'MD5sum:\nX-Odd@Field: 1\nSize:'),
      `${first} \t\n${second}`,
      Buffer.from(text.replaceAll(': x', ': caf\xe9'), 'latin1'),
    ];
    for (const spelt of spellings) assert.deepEqual(await parse(spelt), await parse(text));
  });

  it('says which entries it does without', async () => {
    const skipped: string[] = [];
    const text = [
      'Package: b\n',
      stanza('%2e%2e/a.deb'),
      stanza('c.deb', ''),
      stanza('d'),
      'Package: e\n',
    ].join('\n');
    const files = parsePackages(streamOf(text), 'Packages', (problem) => skipped.push(problem));
    assert.equal((await collect(files)).length, 1);
    assert.deepEqual(skipped, [
      'line 1: an entry has no Package or no Filename',
      '"%2e%2e/a.deb" is outside the repository',
      '"c.deb" has no known hash',
      'line 30: an entry has no Package or no Filename',
    ]);
  });

  it('gives the files of a source package, each with its best hash', async () => {
    const md5 = { algorithm: 'md5', hex: hexOf('md5') };
    const text = `Package: a\nDirectory: pool/a\nFiles:\n ${md5.hex} 1 a_1.dsc\n ${md5.hex} 2 a_1.tar.gz\nChecksums-Sha256:\n ${digest.hex} 1 a_1.dsc\n`;
    assert.deepEqual(await parse(text), [
      { path: 'pool/a/a_1.dsc', size: 1, digest, architecture: 'source' },
      { path: 'pool/a/a_1.tar.gz', size: 2, digest: md5, architecture: 'source' },
    ]);
  });

  it('is refused with the line when it breaks off, or is something else', async () => {
    await assert.rejects(parse(`${stanza('a')}\n${stanza('b').slice(0, -9)}`), {
      message: /line 10: "a" has a damaged hash/,
    });
    await assert.rejects(parse(`${stanza('a')}\nPackage: b`), {
      message: /line 10: .*no Filename/,
    });
    await assert.rejects(parse('<html>'), { message: /line 1: expected/ });
  });
});
