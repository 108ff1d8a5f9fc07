import type { Digest } from '../../formats/description.js';
import { ALL_ALGORITHMS } from '../../formats/digest.js';
import { noteListLength } from './file-list.js';

/** Where each field begins in a row. The longest digest has 64 bytes. */
const [SIZE, MTIME, FOUND, ALGORITHM, LENGTH, DIGEST, ROW_BYTES] = [0, 8, 16, 17, 18, 19, 83];
const ROWS_A_PAGE = 1024;

export interface JournalEntry {
  path: string;
  digest: Digest;
  size: number;
  mtime: number;
  /** It had the right bytes before semel came, and so is not semel's to delete. */
  found?: boolean;
}

/** A map of entries by path. It packs them into buffers, where they take a third of the memory. */
export class EntryTable {
  readonly #rows = new Map<string, number>();
  readonly #paths: string[] = [];
  readonly #pages: Buffer[] = [];

  get(path: string): JournalEntry | undefined {
    const number = this.#rows.get(path);
    return number === undefined ? undefined : this.#read(path, number);
  }

  set({ path, digest, size, mtime, found = false }: JournalEntry): void {
    const number = this.#rows.get(path) ?? this.#paths.push(path) - 1;
    this.#rows.set(path, number);
    noteListLength(number);
    const row = this.#row(number);
    row.writeDoubleLE(size, SIZE);
    row.writeDoubleLE(mtime, MTIME);
    row[FOUND] = Number(found);
    row[ALGORITHM] = ALL_ALGORITHMS.indexOf(digest.algorithm);
    row[LENGTH] = row.write(digest.hex, DIGEST, 'hex');
  }

  delete(path: string): boolean {
    return this.#rows.delete(path);
  }

  *values(): Generator<JournalEntry> {
    for (const [path, number] of this.#rows) yield this.#read(path, number);
  }

  /** The table's own copy of this text, if it has one, so that a list of paths need not keep another. */
  intern(path: string): string {
    const number = this.#rows.get(path);
    return number === undefined ? path : (this.#paths[number] ?? path);
  }

  #read(path: string, number: number): JournalEntry {
    const row = this.#row(number);
    const algorithm = ALL_ALGORITHMS[row.readUInt8(ALGORITHM)] ?? 'sha-256';
    const hex = row.toString('hex', DIGEST, DIGEST + row.readUInt8(LENGTH));
    const [size, mtime] = [row.readDoubleLE(SIZE), row.readDoubleLE(MTIME)];
    return { path, digest: { algorithm, hex }, size, mtime, found: row[FOUND] ? true : undefined };
  }

  #row(number: number): Buffer {
    const page = (this.#pages[Math.floor(number / ROWS_A_PAGE)] ??= Buffer.alloc(
      ROWS_A_PAGE * ROW_BYTES,
    ));
    const start = (number % ROWS_A_PAGE) * ROW_BYTES;
    return page.subarray(start, start + ROW_BYTES);
  }
}
