import assert from 'node:assert/strict';
import fc from 'fast-check';
import {
  findDirectory,
  localHeaderLength,
  readMembers,
  updatedLocalHeader,
} from '../../src/formats/zip.js';
import { zipOf } from '../support/versions.js';

const SETTINGS = {
  seed: Number(process.env.SEMEL_TEST_SEED ?? 1),
  numRuns: Number(process.env.SEMEL_TEST_RUNS ?? 300),
};

const bytes = fc.uint8Array({ maxLength: 200 }).map((array) => Buffer.from(array));
const members = fc.dictionary(fc.stringMatching(/^[a-zé/]{1,20}$/), bytes, { minKeys: 1 });
const style = fc.record(
  {
    zip64: fc.boolean(),
    descriptors: fc.boolean(),
    timestamps: fc.constant({}),
    align: fc.constantFrom(4, 4096),
    trailer: bytes,
    prefix: bytes,
    comment: fc.string(),
  },
  { requiredKeys: [] },
);

function membersIn(zip: Buffer) {
  const directory = findDirectory(zip, zip.length);
  return directory ? readMembers(zip.subarray(directory.start, directory.end), directory) : [];
}

describe('the central directory of a ZIP file', () => {
  it('leads to the data of every member, however the file is laid out', () => {
    const property = fc.property(members, style, (given, how) => {
      const zip = zipOf(given, how);
      const found = membersIn(zip).map(({ name, start, compressedSize }) => {
        const data = start + localHeaderLength(zip.subarray(start))!;
        return [name.toString(), zip.subarray(data, data + compressedSize)];
      });
      assert.deepEqual(found, Object.entries(given));
    });
    fc.assert(property, SETTINGS);
  });

  it("gives a member's new local header, from the one that it had under another name and date", () => {
    const property = fc.property(bytes, style, (data, how) => {
      const old = zipOf({ 'a-1/x': data }, { ...how, align: undefined });
      const zip = zipOf({ 'a-1.10/x': data }, { ...how, align: undefined, time: 77 });
      const headerIn = (file: Buffer) => {
        const { start } = membersIn(file)[0];
        return file.subarray(start, start + localHeaderLength(file.subarray(start))!);
      };
      assert.deepEqual(updatedLocalHeader(headerIn(old), membersIn(zip)[0]), headerIn(zip));
    });
    fc.assert(property, SETTINGS);
  });

  it('never yields members that overlap or lie outside the file, whatever is damaged', () => {
    const damage = fc.array(fc.tuple(fc.nat(400), fc.constantFrom(0, 1, 0x7f, 0xff)), {
      minLength: 1,
    });
    const property = fc.property(members, style, damage, (given, how, changes) => {
      const zip = zipOf(given, how);
      for (const [fromEnd, byte] of changes) zip[zip.length - 1 - (fromEnd % zip.length)] = byte;
      let position = 0;
      for (const { start, end } of membersIn(zip)) {
        assert.ok(position <= start && start < end && end <= zip.length);
        position = end;
      }
    });
    fc.assert(property, SETTINGS);
  });

  it('is not read past 32 MiB', () => {
    const zip = zipOf({ a: Buffer.alloc(1) });
    zip.writeUInt32LE(2 ** 25 + 1, zip.length - 10);
    assert.equal(findDirectory(zip, 2 ** 31), undefined);
  });
});
