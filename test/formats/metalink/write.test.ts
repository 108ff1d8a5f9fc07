import assert from 'node:assert/strict';
import type { FileDescription } from '../../../src/formats/description.js';
import { isMetalinkName, isMetalinkType } from '../../../src/formats/metalink/media-type.js';
import { parseMetalink } from '../../../src/formats/metalink/parse.js';
import { writeMetalink } from '../../../src/formats/metalink/write.js';
import { hexOf, streamOf } from '../inputs.js';

describe('writing a Metalink', () => {
  const file: FileDescription = {
    name: 'a & b/"é" <1>.iso',
    size: 15,
    digests: [{ algorithm: 'sha-256', hex: hexOf('sha256') }],
    pieces: { algorithm: 'sha-1', length: 10, hashes: [hexOf('sha1', 'a'), hexOf('sha1', 'b')] },
    alternates: [],
    mirrors: [
      { url: 'https://example.org/f?a=1&amp;b=2', priority: 1, location: 'de' },
      { url: 'http://example.org/f', priority: 999_999 },
    ],
    skippedSchemes: [],
  };

  it('gives a document that reads back the same', async () => {
    assert.deepEqual(await parseMetalink(streamOf(writeMetalink([file])), 'f.meta4'), [file]);
  });

  it('refuses a name that no client would accept', () => {
    assert.throws(() => writeMetalink([{ ...file, name: '../f' }]), { code: 'bad-input' });
  });
});

describe('recognising a Metalink', () => {
  it('goes by media type or by extension', () => {
    const types = [
      'Application/Metalink4+XML; charset=UTF-8',
      'application/metalink+xml',
      'text/xml',
      undefined,
    ];
    assert.deepEqual(types.map(isMetalinkType), [true, true, false, false]);
    assert.deepEqual(['a.meta4', 'a.METALINK', 'a.meta4.asc'].map(isMetalinkName), [
      true,
      true,
      false,
    ]);
  });
});
