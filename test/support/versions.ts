import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { createMD4 } from 'hash-wasm';
import { seededBytes } from './bytes.js';

export interface ZipStyle {
  /** In DOS's form, and in an extended timestamp too with `timestamps`. */
  time?: number;
  /** The local header gets a time of access as well, which is in no directory. */
  timestamps?: { accessed?: number };
  zip64?: boolean;
  descriptors?: boolean;
  /** Data starts at a multiple of this, by padding in the extra field. */
  align?: number;
  /** Before the directory, as an apk's signatures are. */
  trailer?: Buffer;
  /** Before the archive. Its offsets do not count it. */
  prefix?: Buffer;
  comment?: string;
}

/** Little-endian integers, each given as its width and its value. */
function pack(...fields: [width: number, value: number][]): Buffer {
  return Buffer.concat(
    fields.map(([width, value]) => {
      const bytes = Buffer.alloc(width);
      bytes.writeUIntLE(value, 0, Math.min(width, 6));
      return bytes;
    }),
  );
}

/** A ZIP file of stored members. */
export function zipOf(members: Record<string, Buffer>, style: ZipStyle = {}): Buffer {
  const { time = 1, timestamps, zip64, descriptors, align, comment = '' } = style;
  const [records, entries]: Buffer[][] = [[], []];
  const none = Buffer.alloc(0);
  const large = (value: number) => (zip64 ? 0xffffffff : value);
  let offset = 0;
  for (const [text, data] of Object.entries(members)) {
    const [name, size, crc] = [Buffer.from(text), data.length, crc32(data)];
    const start = pack([2, 45], [2, descriptors ? 8 : 0], [2, 0], [4, time]);
    const sums = pack([4, crc], [4, large(size)], [4, large(size)]);
    let extra = Buffer.concat([
      zip64 ? pack([2, 1], [2, 16], [8, size], [8, size]) : none,
      timestamps
        ? pack([2, 0x5455], [2, 9], [1, 3], [4, time], [4, timestamps.accessed ?? time])
        : none,
    ]);
    const dataStart = offset + 30 + name.length + extra.length;
    if (align) extra = Buffer.concat([extra, Buffer.alloc((align - (dataStart % align)) % align)]);
    const central = Buffer.concat([
      zip64 ? pack([2, 1], [2, 24], [8, size], [8, size], [8, offset]) : none,
      timestamps ? pack([2, 0x5455], [2, 5], [1, 3], [4, time]) : none,
    ]);
    const lengths = (more: Buffer) => pack([2, name.length], [2, more.length]);
    const record = Buffer.concat([
      ...[pack([4, 0x04034b50]), start, descriptors ? Buffer.alloc(12) : sums, lengths(extra)],
      ...[
        name,
        extra,
        data,
        descriptors ? pack([4, 0x08074b50], [4, crc], [4, size], [4, size]) : none,
      ],
    ]);
    entries.push(pack([4, 0x02014b50], [2, 45]), start, sums, lengths(central));
    entries.push(Buffer.alloc(10), pack([4, large(offset)]), name, central);
    offset += record.length;
    records.push(record);
  }
  const { trailer = none, prefix = none } = style;
  const [directory, count] = [Buffer.concat(entries), Object.keys(members).length];
  offset += trailer.length;
  return Buffer.concat([
    ...[prefix, ...records, trailer, directory],
    zip64
      ? pack(
          [4, 0x06064b50],
          [8, 44],
          [2, 45],
          [2, 45],
          [8, 0],
          [8, count],
          [8, count],
          [8, directory.length],
          [8, offset],
        )
      : none,
    zip64 ? pack([4, 0x07064b50], [4, 0], [8, offset + directory.length], [4, 1]) : none,
    pack(
      [4, 0x06054b50],
      [4, 0],
      [2, count],
      [2, count],
      [4, large(directory.length)],
      [4, large(offset)],
    ),
    pack([2, comment.length]),
    Buffer.from(comment),
  ]);
}

/** Members whose names hold the version. One in `changeEvery` has other bytes in each version. */
export function membersOf(version: string, { count = 40, size = 40_000, changeEvery = 20 } = {}) {
  const member = (n: number) =>
    n % changeEvery === changeEvery >> 1
      ? seededBytes(size + n + version.length, `${version} ${n}`)
      : seededBytes(size + n, n);
  return Object.fromEntries(
    Array.from({ length: count }, (_, n) => [`tool-${version}/${n}`, member(n)]),
  );
}

/** A control file as zsyncmake 0.6 writes it or, given an algorithm, as 0.7 does. */
export async function zsyncOf(
  name: string,
  file: Buffer,
  { blockSize = 2048, algorithm = '', url = name } = {},
) {
  const md4 = await createMD4();
  const hash = (kind: string, bytes: Buffer) =>
    createHash(kind.replace('-', '')).update(bytes).digest();
  const records: Uint8Array[] = [];
  for (let start = 0; start < file.length; start += blockSize) {
    const block = Buffer.concat([file.subarray(start, start + blockSize)], blockSize);
    let [a, b] = [0, 0];
    for (let at = 0; at < blockSize; at++) b = (b + (a += block[at])) & 0xffff;
    const sum = Buffer.from([a >> 8, a, b >> 8, b]);
    const strong =
      algorithm && algorithm !== 'MD4'
        ? hash(algorithm, block)
        : md4.init().update(block).digest('binary');
    records.push(...(algorithm ? [sum, strong] : [sum.subarray(2), strong.subarray(0, 5)]));
  }
  const own = algorithm
    ? `Strong-Hash-Algorithm: ${algorithm}\nFile-Hash: SHA-256:${hash('sha256', file).toString('hex')}`
    : `Hash-Lengths: 2,2,5\nSHA-1: ${hash('sha1', file).toString('hex')}`;
  const head = `zsync: 0.${algorithm ? 7 : 6}.2\nFilename: ${name}\nBlocksize: ${blockSize}\nLength: ${file.length}\nURL: ${url}\n${own}\n\n`;
  return Buffer.concat([Buffer.from(head), ...records]);
}

/** With bytes put in, taken out, replaced and moved. `random(n)` is below n. */
export function edited(
  file: Buffer,
  random: (limit: number) => number,
  edits: number,
  longest: number,
) {
  for (let edit = 0; edit < edits; edit++) {
    const [at, from, length] = [random(file.length), random(file.length), 1 + random(longest)];
    const fresh = seededBytes(length, `edit ${at}`);
    const [added, removed] = (
      [
        [fresh, 0],
        [Buffer.alloc(0), length],
        [fresh, length],
        [file.subarray(from, from + length), 0],
      ] as const
    )[random(4)];
    file = Buffer.concat([file.subarray(0, at), added, file.subarray(at + removed)]);
  }
  return file;
}
