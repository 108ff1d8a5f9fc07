import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { parsePrimary } from '../../../src/formats/repository/primary.js';
import { parseRepomd } from '../../../src/formats/repository/repomd.js';
import { collect, hexOf, streamOf } from '../inputs.js';

const digest = { algorithm: 'sha-256', hex: hexOf('sha256') };

describe('repomd.xml', () => {
  const data = (href: string) => `<data type="primary">
    <open-checksum type="sha256">${hexOf('sha256', 'open')}</open-checksum><open-size>99</open-size>
    <checksum type="sha256">${digest.hex}</checksum><size>7</size>
    <location href="${href}"/><timestamp>1700000000</timestamp></data>`;
  const repomd = `<repomd xmlns="http://linux.duke.edu/metadata/repo">${data('repodata/primary.xml.gz')}${data('../x')}</repomd>`;

  it('describes the indexes inside the repository as they are served', async () => {
    assert.deepEqual(await parseRepomd(streamOf(repomd), 'repomd.xml'), [
      {
        type: 'primary',
        path: 'repodata/primary.xml.gz',
        size: 7,
        digest,
        unpacked: { algorithm: 'sha-256', hex: hexOf('sha256', 'open') },
        date: 1_700_000_000_000,
      },
    ]);
  });

  it('is refused when it is cut short', async () => {
    await assert.rejects(parseRepomd(streamOf(repomd.slice(0, -9)), 'repomd.xml'), {
      code: 'bad-input',
      message: /cut short/,
    });
  });
});

describe('primary.xml', () => {
  const entry = (location: string) => `<package type="rpm"><!-- <name>decoy</name> -->
    <description><![CDATA[<location href="decoy"/>]]></description>
    <name>a</name><arch>noarch</arch><checksum pkgid="YES" type="sha256">${digest.hex}</checksum>
    <packager>x</packager><size installed="9" package="7"/><location ${location}/>
    <format><rpm:provides><rpm:entry name="b"/></rpm:provides></format></package>`;
  const primary = (content: string) =>
    `<?xml version="1.0"?>\n<metadata packages="1">${content}</metadata>\n`;
  const parse = (text: string | Buffer) => collect(parsePrimary(streamOf(text, 7), 'primary.xml'));
  const listed = { size: 7, digest, architecture: 'noarch' };

  it('gives each package that has a location, compressed or not', async () => {
    const text = primary(
      [
        'href="p/a&amp;&#233;&#xe9;.rpm"',
        'href="../a.rpm"',
        '',
        'href="http://example.org/p/c.rpm"',
        "xml:base='http://example.org/' href='b.rpm'",
      ]
        .map(entry)
        .join('\n'),
    );
    const expected = [
      { ...listed, path: 'p/a&éé.rpm' },
      { ...listed, path: '../a.rpm' },
      { ...listed, path: 'c.rpm', base: 'http://example.org/p/' },
      { ...listed, path: 'b.rpm', base: 'http://example.org/' },
    ];
    assert.deepEqual(await parse(text), expected);
    assert.deepEqual(await parse(gzipSync(text)), expected);
  });

  it('says which packages it does without', async () => {
    const skipped: string[] = [];
    const text = primary(entry('') + entry('href="a.rpm"').replace(digest.hex, 'abc'));
    const files = parsePrimary(streamOf(text), 'primary.xml', (problem) => skipped.push(problem));
    assert.deepEqual(await collect(files), []);
    assert.deepEqual(skipped, ['a package has no location', '"a.rpm" has no known hash']);
  });

  it('may be empty of packages', async () => {
    assert.deepEqual(await parse(primary('')), []);
    assert.deepEqual(await parse('<metadata packages="0"/>'), []);
  });

  it('is refused when it is something else or is cut short', async () => {
    const whole = primary(entry('href="a.rpm"'));
    const texts = [
      '',
      '<html></html>',
      '<!DOCTYPE metadata []><metadata/>',
      whole.slice(0, -12),
      whole.slice(0, 200),
    ];
    for (const text of texts) await assert.rejects(parse(text), { code: 'bad-input' }, text);
  });
});
