import type { Span } from '../http/extents.js';

/** The parts of a ZIP file that say where its members lie. Section numbers are those of PKWARE's APPNOTE. */

/** About 300,000 members. */
const MAX_ZIP_DIRECTORY_BYTES = 32 * 1024 * 1024;
/** The end records with the longest comment. */
export const ZIP_END_BYTES = 56 + 20 + 22 + 0xffff;
export const LOCAL_HEADER_BYTES = 30;

const SIGNATURE = {
  local: 0x04034b50,
  central: 0x02014b50,
  end: 0x06054b50,
  zip64End: 0x06064b50,
  zip64Locator: 0x07064b50,
};
const FIELD = { zip64: 0x0001, timestamp: 0x5455 };
const FLAG = { encrypted: 0x01, dataDescriptor: 0x08 };
const IN_ZIP64_FIELD = 0xffffffff;

export interface ZipDirectory extends Span {
  /** The length of what stands before the archive, such as a script, if the offsets leave that out. */
  shift: number;
}

/** From its local header to the next one's, so with any data descriptor and padding. */
export interface ZipMember extends Span {
  /** Equal for members whose data is very likely the same: the method, the CRC and both sizes. */
  content: string;
  compressedSize: number;
  hasDescriptor: boolean;
  name: Buffer;
  /** Its header in the central directory. */
  entry: Buffer;
}

/** `tail` is the last bytes of a file of this size. Undefined if they do not end a ZIP file that we can read. */
export function findDirectory(tail: Buffer, size: number): ZipDirectory | undefined {
  let at = tail.length - 22;
  const isEnd = (): boolean =>
    tail.readUInt32LE(at) === SIGNATURE.end && at + 22 + tail.readUInt16LE(at + 20) <= tail.length;
  while (at >= 0 && !isEnd()) at--;
  if (at < 0) return undefined;

  let [length, offset] = [tail.readUInt32LE(at + 12), tail.readUInt32LE(at + 16)];
  // §4.3.14. The locator's own offset is wrong behind a prefix, so the record is taken to lie just before it.
  if (at >= 76 && tail.readUInt32LE(at - 20) === SIGNATURE.zip64Locator) {
    at -= 76;
    if (tail.readUInt32LE(at) !== SIGNATURE.zip64End) return undefined;
    [length, offset] = [readUInt64(tail, at + 40), readUInt64(tail, at + 48)];
  }
  const end = size - tail.length + at;
  const start = end - length;
  return length > MAX_ZIP_DIRECTORY_BYTES || start < offset
    ? undefined
    : { start, end, shift: start - offset };
}

/** §4.3.12. In the order of the file, without encrypted ones. None if the directory is malformed or members overlap. */
export function readMembers(bytes: Buffer, directory: ZipDirectory): ZipMember[] {
  const members: (Omit<ZipMember, 'end'> & { end: number })[] = [];
  for (let at = 0; at < bytes.length;) {
    if (at + 46 > bytes.length || bytes.readUInt32LE(at) !== SIGNATURE.central) return [];
    const nameEnd = at + 46 + bytes.readUInt16LE(at + 28);
    const end = nameEnd + bytes.readUInt16LE(at + 30) + bytes.readUInt16LE(at + 32);
    const entry = bytes.subarray(at, end);
    const [size, compressedSize, offset] = sizesAndOffset(entry);
    members.push({
      start: offset + directory.shift,
      end: directory.start,
      content: `${entry.readUInt16LE(10)} ${entry.readUInt32LE(16)} ${compressedSize} ${size}`,
      compressedSize,
      hasDescriptor: (entry.readUInt16LE(8) & FLAG.dataDescriptor) !== 0,
      name: bytes.subarray(at + 46, nameEnd),
      entry,
    });
    at = end;
  }
  members.sort((a, b) => a.start - b.start);
  for (const [index, member] of members.entries()) {
    member.end = members[index + 1]?.start ?? directory.start;
    const least = LOCAL_HEADER_BYTES + member.name.length + member.compressedSize;
    if (!(member.start + least <= member.end)) return [];
  }
  return members.filter(({ entry }) => !(entry.readUInt16LE(8) & FLAG.encrypted));
}

/** §4.3.7: how far behind the start of a local header its member's data begins. Undefined if it is no such header. */
export function localHeaderLength(header: Buffer): number | undefined {
  if (header.length < LOCAL_HEADER_BYTES || header.readUInt32LE(0) !== SIGNATURE.local)
    return undefined;
  return LOCAL_HEADER_BYTES + header.readUInt16LE(26) + header.readUInt16LE(28);
}

/**
 * The local header that a member most likely has, given the whole one that it had in an older version.
 * The central directory alone would not do, since writers put other extra fields there.
 */
export function updatedLocalHeader(old: Buffer, { entry, name }: ZipMember): Buffer {
  const extra = old.subarray(LOCAL_HEADER_BYTES + old.readUInt16LE(26));
  const header = Buffer.concat([old.subarray(0, LOCAL_HEADER_BYTES), name, extra]);
  // The flags, the method, the time and the date.
  entry.copy(header, 6, 8, 16);
  header.writeUInt16LE(name.length, 26);

  const times = extraField(header.subarray(LOCAL_HEADER_BYTES + name.length), FIELD.timestamp);
  const modified = extraField(extraOf(entry), FIELD.timestamp).subarray(1, 5);
  // Only the first time is in the directory. The others follow it if they were equal to it.
  const before = Buffer.from(times.subarray(1, 5));
  for (let at = 1; at + 4 <= times.length; at += 4)
    if (before.equals(times.subarray(at, at + 4))) modified.copy(times, at);
  return header;
}

/** §4.5.3: each value that is too large for its place follows in the zip64 field, in this order. */
function sizesAndOffset(entry: Buffer): [number, number, number] {
  let next = 0;
  const read = (at: number): number => {
    const value = entry.readUInt32LE(at);
    if (value !== IN_ZIP64_FIELD) return value;
    const field = extraField(extraOf(entry), FIELD.zip64);
    return (next += 8) > field.length ? NaN : readUInt64(field, next - 8);
  };
  return [read(24), read(20), read(42)];
}

function extraOf(entry: Buffer): Buffer {
  const start = 46 + entry.readUInt16LE(28);
  return entry.subarray(start, start + entry.readUInt16LE(30));
}

/** §4.5.1. Empty if there is none. */
function extraField(extra: Buffer, id: number): Buffer {
  for (let at = 0; at + 4 <= extra.length;) {
    const end = at + 4 + extra.readUInt16LE(at + 2);
    if (extra.readUInt16LE(at) === id) return extra.subarray(at + 4, end);
    at = end;
  }
  return extra.subarray(0, 0);
}

function readUInt64(bytes: Buffer, at: number): number {
  return Number(bytes.readBigUInt64LE(at));
}
