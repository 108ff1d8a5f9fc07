import assert from 'node:assert/strict';
import { formatSumLine, parseChecksumList } from '../../src/formats/checksum-list.js';
import { collect, hexOf, savedForms, streamOf } from './inputs.js';

const hex = hexOf('sha256');
const digest = { algorithm: 'sha-256', hex } as const;
const parse = (text: string | Buffer) => collect(parseChecksumList(streamOf(text)));

describe('checksum lists', () => {
  it('give the same entry in every style and encoding', async () => {
    const name = 'café (1).iso';
    const lines = [
      `${hex}  ${name}`,
      `${hex} *${name}`,
      ` ${hex.toUpperCase()} ./${name} `,
      `${hex}\t${name}`,
      `SHA256 (${name}) = ${hex}`,
      `SHA2-256(./${name})= ${hex}`,
    ];
    const expected = lines.map((_, index) => ({ line: index + 3, name, digest }));
    for (const [form, bytes] of Object.entries(savedForms(`# sums\n\n${lines.join('\n')}`))) {
      assert.deepEqual(await parse(bytes), expected, form);
    }
  });

  it('are read through their signature', async () => {
    const signed = [
      '-----BEGIN PGP SIGNED MESSAGE-----',
      'Hash: SHA256',
      '',
      `- ${hex}  a`,
      '-----BEGIN PGP SIGNATURE-----',
      'Version: 1',
      '',
      'iQIz+/9B',
      '=q8l3',
      '-----END PGP SIGNATURE-----',
    ];
    assert.deepEqual(await parse(signed.join('\n')), [{ line: 4, name: 'a', digest }]);
  });

  it('report each unreadable line by its number and carry on', async () => {
    const entries = await parse(`<html>\n${hex.slice(1)}  a\n${hex}\nMD5 (a) = ${hex}\n${hex}  b`);
    const problems = [/neither/, /63 hex digits/, /no file name/, /md5 needs 32/];
    for (const [index, problem] of problems.entries()) {
      const entry = entries[index];
      assert.equal(entry.line, index + 1);
      assert.match('problem' in entry ? entry.problem : '', problem);
    }
    assert.deepEqual(entries[4], { line: 5, name: 'b', digest });
  });

  it('escape names as sha256sum does, and read them back', async () => {
    assert.equal(formatSumLine(digest, 'a b'), `${hex}  a b`);
    const name = 'a\\n\nb';
    assert.equal(formatSumLine(digest, name), `\\${hex}  a\\\\n\\nb`);
    assert.deepEqual(await parse(formatSumLine(digest, name)), [{ line: 1, name, digest }]);
  });
});
