import { createHash } from 'node:crypto';
import { appendFileSync, closeSync, createReadStream, openSync, type Stats } from 'node:fs';
import * as v from 'valibot';
import { diskError } from '../../errors.js';
import type { Digest } from '../../formats/description.js';
import { ALL_ALGORITHMS, nodeHashName } from '../../formats/digest.js';
import { EntryTable, type JournalEntry } from './entry-table.js';
import { lineOf, readRecords, writeRecords } from './records.js';
import type { Tree } from './tree.js';

const entrySchema = v.object({
  path: v.string(),
  digest: v.object({ algorithm: v.picklist(ALL_ALGORITHMS), hex: v.string() }),
  size: v.number(),
  mtime: v.number(),
  found: v.optional(v.boolean()),
});

/** Which files of a tree semel wrote, and their digests, so that a later run need not read them. */
export class Journal {
  readonly #tree: Tree;
  readonly #path: string;
  readonly #entries = new EntryTable();
  #descriptor: number | undefined;
  #isChanged = false;

  constructor(tree: Tree) {
    this.#tree = tree;
    this.#path = tree.statePath('files');
    for (const entry of readRecords(this.#path, entrySchema)) this.#entries.set(entry);
  }

  get(path: string): JournalEntry | undefined {
    return this.#entries.get(path);
  }

  intern(path: string): string {
    return this.#entries.intern(path);
  }

  entries(): Iterable<JournalEntry> {
    return this.#entries.values();
  }

  /** Whether the tree has these bytes at this path. It hashes a file that is unknown or looks changed, or any if `rereads`. */
  async holds(path: string, digest: Digest, size?: number, rereads = false): Promise<boolean> {
    const stats = this.#tree.stat(path);
    if (!stats || stats.size !== (size ?? stats.size)) return false;
    const entry = this.get(path);
    const isUntouched = entry?.size === stats.size && entry.mtime === stats.mtimeMs;
    if (isUntouched && !rereads && entry.digest.algorithm === digest.algorithm) {
      return entry.digest.hex === digest.hex;
    }
    if ((await hashFile(this.#tree.placeOf(path), digest)) !== digest.hex) return false;
    this.#set({ path, digest, ...stampOf(stats), found: entry ? entry.found : true });
    return true;
  }

  /** Called before the file gets its name, so that no crash leaves one that semel does not know as its own. */
  noteWritten(path: string, digest: Digest, stats: Stats): void {
    const entry = { path, digest, ...stampOf(stats) };
    try {
      appendFileSync((this.#descriptor ??= openSync(this.#path, 'a')), lineOf(entry));
    } catch (error) {
      throw diskError(`write ${this.#path}`, error);
    }
    this.#set(entry);
  }

  forget(path: string): void {
    this.#isChanged = this.#entries.delete(path) || this.#isChanged;
  }

  /** Leaves one line for each file. */
  async save(): Promise<void> {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
    if (this.#isChanged) await writeRecords(this.#path, this.entries());
    this.#isChanged = false;
  }

  #set(entry: JournalEntry): void {
    this.#entries.set(entry);
    this.#isChanged = true;
  }
}

function stampOf({ size, mtimeMs }: Stats): Pick<JournalEntry, 'size' | 'mtime'> {
  return { size, mtime: mtimeMs };
}

export async function hashFile(path: string, { algorithm }: Digest): Promise<string> {
  const hash = createHash(nodeHashName(algorithm));
  try {
    const chunks: AsyncIterable<Buffer> = createReadStream(path, { highWaterMark: 1024 * 1024 });
    for await (const chunk of chunks) hash.update(chunk);
  } catch (error) {
    throw diskError(`read ${path}`, error);
  }
  return hash.digest('hex');
}
