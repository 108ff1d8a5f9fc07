import { createMD4, createMD5, createSHA224, type IHasher } from 'hash-wasm';
import type { Blocks } from './zsync.js';

const HASHERS = { MD4: createMD4, MD5: createMD5, 'SHA-224': createSHA224 };
const WINDOW_BYTES = 4 * 1024 * 1024;
/** A larger file is first sampled, and left alone if next to nothing of the samples is of use. */
const SAMPLING = { fromBytes: 256 * 1024 * 1024, count: 32, bytes: 256 * 1024, leastShare: 0.02 };
/** A control file could put all of its blocks in one bucket, or have every position hashed in vain. */
const MAX_CHAIN = 32;
const MAX_HASHED_IN_VAIN = { bytes: 64 * 1024 * 1024, perByte: 4 };

export interface Seed {
  size: number;
  /** Fills the buffer, which reaches no further than the file. */
  read(into: Buffer, position: number): void;
}

/** For each block of the new file, where the seed has it, or -1. This is rsync's search by a rolling sum. */
export async function findBlocks(
  blocks: Blocks,
  seed: Seed,
  onProgress: (scannedBytes: number) => void,
): Promise<Float64Array> {
  const scan = new Scan(blocks, seed, await HASHERS[blocks.algorithm]());
  const { fromBytes, count, bytes, leastShare } = SAMPLING;
  if (seed.size >= fromBytes) {
    for (let sample = 0; sample < count; sample++)
      scan.window(Math.floor((sample * seed.size) / count), bytes);
    if (scan.matchedBytes < leastShare * count * bytes) return scan.result();
  }
  for (let position = 0; position < seed.size && !scan.isWasteful;) {
    position = scan.window(position, WINDOW_BYTES);
    onProgress(position);
  }
  return scan.result();
}

class Scan {
  matchedBytes = 0;
  readonly #table: BlockTable;
  readonly #buffer: Buffer;
  readonly #sums: RollingSums;
  /** Kept for the first of each set of equal blocks. */
  readonly #found: Float64Array;
  /** The block that follows the last match, and so most likely comes next. */
  #expected = -1;
  #hashesLeft: number;

  constructor(
    private readonly blocks: Blocks,
    private readonly seed: Seed,
    private readonly hasher: IHasher,
  ) {
    this.#table = new BlockTable(blocks);
    this.#buffer = Buffer.alloc(WINDOW_BYTES + 2 * blocks.blockSize);
    this.#sums = new RollingSums(this.#buffer, blocks);
    this.#found = new Float64Array(this.#table.count).fill(-1);
    this.#hashesLeft = MAX_HASHED_IN_VAIN.bytes / Math.max(blocks.blockSize, 1024);
  }

  get isWasteful(): boolean {
    return this.#hashesLeft < 0;
  }

  /** Looks for the blocks that start in this part of the seed. Returns where to go on. */
  window(position: number, length: number): number {
    const { blockSize } = this.blocks;
    const left = this.seed.size - position;
    const filled = Math.min(length + 2 * blockSize, left);
    this.seed.read(this.#buffer.subarray(0, filled), position);
    // The last block of a file is padded with zeros.
    this.#buffer.fill(0, filled, length + 2 * blockSize);
    this.#hashesLeft += (MAX_HASHED_IN_VAIN.perByte * length) / Math.max(blockSize, 1024);

    const end = Math.min(length, left);
    let at = 0;
    while (at < end) {
      if (this.#isBlock(this.#expected, at)) {
        this.#found[this.#table.firstEqualTo(this.#expected++)] = position + at;
        this.matchedBytes += blockSize;
        at += blockSize;
      } else {
        at = this.#roll(at, end);
      }
    }
    return position + at;
  }

  result(): Float64Array {
    return this.#found.map((_, block) => this.#found[this.#table.firstEqualTo(block)] ?? -1);
  }

  /** Moves a byte at a time to the next block that is still wanted, which it makes the expected one. */
  #roll(start: number, end: number): number {
    const sums = this.#sums;
    sums.startAt(start);
    for (let at = start; at < end; at = sums.rollToCandidate(at, end, this.#table)) {
      if ((this.#expected = this.#wantedBlock(sums.key, at)) >= 0) return at;
    }
    this.#expected = -1;
    return end;
  }

  #wantedBlock(key: number, at: number): number {
    const { blockSize, matchesInPairs } = this.blocks;
    const table = this.#table;
    for (
      let block = table.next(key);
      block >= 0 && !this.isWasteful;
      block = table.next(key, block)
    ) {
      if (this.#isFound(block) && (!matchesInPairs || this.#isFound(block + 1))) continue;
      if (this.#isBlock(block, at) && (!matchesInPairs || this.#isBlock(block + 1, at + blockSize)))
        return block;
      this.#hashesLeft--;
    }
    return -1;
  }

  #isFound(block: number): boolean {
    return this.#found[this.#table.firstEqualTo(block)] !== -1;
  }

  #isBlock(block: number, at: number): boolean {
    if (block < 0 || block >= this.#table.count) return false;
    const { blockSize, records, rollingBytes, strongBytes } = this.blocks;
    const hash = this.hasher
      .init()
      .update(this.#buffer.subarray(at, at + blockSize))
      .digest('binary');
    const start = block * (rollingBytes + strongBytes) + rollingBytes;
    for (let index = 0; index < strongBytes; index++)
      if (hash[index] !== records[start + index]) return false;
    return true;
  }
}

/** The sums of the block at one position and of the block after it, each in its two halves. */
class RollingSums {
  key = 0;
  readonly #halves = new Int32Array(4);
  readonly #mask: number;
  readonly #nextMask: number;

  constructor(
    private readonly bytes: Uint8Array,
    private readonly blocks: Blocks,
  ) {
    this.#mask = (-1 >>> (32 - 8 * blocks.rollingBytes)) | 0;
    this.#nextMask = blocks.matchesInPairs ? this.#mask : 0;
  }

  startAt(start: number): void {
    const { bytes } = this;
    const { blockSize } = this.blocks;
    const [sum = 0, nextSum = 0] = [0, 1].map((block) => {
      let [a, b] = [0, 0];
      for (let at = start + block * blockSize, end = at + blockSize; at < end; at++)
        b = (b + (a += bytes[at] ?? 0)) | 0;
      this.#halves.set([a, b], 2 * block);
      return sumOf(a, b);
    });
    this.key = keyOf(sum & this.#mask, nextSum & this.#nextMask);
  }

  /**
   * Moves on to the next position whose key the table may have. In a run of one byte every position has
   * the key of the first, and is passed over. This loop calls nothing that V8 cannot keep in registers.
   */
  rollToCandidate(start: number, end: number, { filter, shift: filterShift }: BlockTable): number {
    const { bytes } = this;
    const halves = this.#halves;
    const size = this.blocks.blockSize | 0;
    const shift = 31 - Math.clz32(size);
    const mask = this.#mask | 0;
    const nextMask = this.#nextMask | 0;
    const lastKey = this.key | 0;
    let a = halves[0] ?? 0;
    let b = halves[1] ?? 0;
    let nextA = halves[2] ?? 0;
    let nextB = halves[3] ?? 0;
    let key = lastKey;
    let at = start | 0;
    for (const stop = end | 0; at < stop;) {
      const leaving = bytes[at] ?? 0;
      const middle = bytes[at + size] ?? 0;
      a = (a + middle - leaving) | 0;
      b = (b + a - (leaving << shift)) | 0;
      nextA = (nextA + (bytes[at + size + size] ?? 0) - middle) | 0;
      nextB = (nextB + nextA - (middle << shift)) | 0;
      at++;
      key = keyOf(sumOf(a, b) & mask, sumOf(nextA, nextB) & nextMask);
      const bits = filterBits(key);
      if (((filter[key >>> filterShift] ?? 0) & bits) === bits && key !== lastKey) break;
    }
    halves[0] = a;
    halves[1] = b;
    halves[2] = nextA;
    halves[3] = nextB;
    this.key = key;
    return at;
  }
}

/** A hash table of the blocks by their rolling sums, in typed arrays since there may be millions. */
class BlockTable {
  readonly count: number;
  /** A Bloom filter with a word for each bucket, which rules out nearly every position at once. */
  readonly filter: Int32Array;
  readonly shift: number;
  readonly #keys: Int32Array;
  readonly #heads: Int32Array;
  readonly #links: Int32Array;
  readonly #firstEqual: Int32Array;

  constructor({ records, rollingBytes, strongBytes, matchesInPairs }: Blocks) {
    const bytes = Buffer.from(records.buffer, records.byteOffset, records.length);
    const width = rollingBytes + strongBytes;
    const count = (this.count = records.length / width);
    const bits = Math.max(12, Math.ceil(Math.log2(count)));
    this.shift = 32 - bits;
    this.filter = new Int32Array(2 ** bits);
    this.#heads = new Int32Array(2 ** bits).fill(-1);
    this.#keys = new Int32Array(count);
    this.#links = new Int32Array(count);
    this.#firstEqual = new Int32Array(count);

    // First the table holds each distinct record, so that one match serves for all equal blocks.
    const isEqual = (one: number, other: number): boolean =>
      bytes.compare(bytes, one * width, (one + 1) * width, other * width, (other + 1) * width) ===
      0;
    const rollingSum = (block: number): number => bytes.readUIntBE(block * width, rollingBytes);
    for (let block = 0; block < count; block++) {
      const key = keyOf(
        rollingSum(block),
        bytes.readUIntBE(block * width + rollingBytes, Math.min(strongBytes, 4)),
      );
      this.#firstEqual[block] = this.#add(key, block, (other) => isEqual(block, other));
    }

    this.#heads.fill(-1);
    const isSame = (one: number, other: number): boolean =>
      this.firstEqualTo(one) === this.firstEqualTo(other);
    for (let block = 0; block < count - Number(matchesInPairs); block++) {
      const key = keyOf(rollingSum(block), matchesInPairs ? rollingSum(block + 1) : 0);
      this.#add(
        key,
        block,
        (other) => isSame(block, other) && (!matchesInPairs || isSame(block + 1, other + 1)),
      );
      this.filter[key >>> this.shift] = (this.filter[key >>> this.shift] ?? 0) | filterBits(key);
    }
  }

  firstEqualTo(block: number): number {
    return this.#firstEqual[block] ?? block;
  }

  /** The first block with this key or, given one, the next. -1 if there is none. */
  next(key: number, after?: number): number {
    let block = (after === undefined ? this.#heads[key >>> this.shift] : this.#links[after]) ?? -1;
    while (block >= 0 && this.#keys[block] !== key) block = this.#links[block] ?? -1;
    return block;
  }

  /** Returns the block that stands for it: itself, or a duplicate that is there already. */
  #add(key: number, block: number, isDuplicate: (other: number) => boolean): number {
    const bucket = key >>> this.shift;
    const head = this.#heads[bucket] ?? -1;
    let length = 0;
    for (let other = head; other >= 0; other = this.#links[other] ?? -1, length++)
      if (this.#keys[other] === key && isDuplicate(other)) return other;
    if (length < MAX_CHAIN)
      [this.#keys[block], this.#links[block], this.#heads[bucket]] = [key, head, block];
    return block;
  }
}

/** The multiplications spread both sums over the high bits, which choose the bucket. */
function keyOf(sum: number, nextSum: number): number {
  return Math.imul(Math.imul(sum, 0x85ebca6b) ^ nextSum, 0x9e3779b1);
}

function sumOf(a: number, b: number): number {
  return (a << 16) | (b & 0xffff);
}

function filterBits(key: number): number {
  return (1 << key) | (1 << (key >>> 5));
}
