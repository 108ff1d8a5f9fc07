import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { parsePackages, parseRelease } from '../../../src/formats/repository/apt.js';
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
    }));
    assert.deepEqual(await parse(text), expected);
    assert.deepEqual(await parse(gzipSync(text)), expected);
  });

  it('says nothing of paths outside the repository', async () => {
    const paths = [
      '../a.deb',
      'pool/../../a.deb',
      '/a.deb',
      '%2e%2e/a.deb',
      '..\\a.deb',
      'http://example.org/a.deb',
    ];
    assert.deepEqual(await parse(paths.map((path) => stanza(path)).join('\n')), []);
  });

  it('is refused with the line when it is damaged', async () => {
    await assert.rejects(parse(`${stanza('a')}\n${stanza('b', 'abc')}`), {
      message: /line 10: "a" has a damaged hash/,
    });
    await assert.rejects(parse(`${stanza('a')}\nPackage: b\n`), {
      message: /line 10: .*no Filename/,
    });
    await assert.rejects(parse('<html>'), { message: /line 1: expected/ });
  });
});
