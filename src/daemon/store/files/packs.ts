import {
  closeSync,
  constants,
  existsSync,
  fdatasync,
  fdatasyncSync,
  openSync,
  readFileSync,
  readSync,
  rmSync,
  statSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { diskError } from '../../../errors.js';
import type { BlobRow } from '../index/files.js';
import type { Index } from '../index/index.js';
import { newPartialId } from '../index/names.js';
import { PACK_HEADER_BYTES, PackTable, type PackRow } from '../index/pack-table.js';
import { namesIn } from './blob-files.js';
import { isOutOfDescriptors, writeAllSync } from './file-system.js';
import { HOME_VOLUME, inDirectoryOf } from './layout.js';
import type { Volumes } from './volumes.js';

export const PACK_BYTES = 1024 * 1024;
/** How long the bodies of a batch gather, so that many share a sync and a commit. */
const GATHER_MS = 10;
/** A record is a length, one of these, a SHA-256 and a body. A removed one has zeros after its length. */
const STATE = { removed: 0, public: 1, private: 2 };
const flush = promisify(fdatasync);

/** Where a record starts. */
export interface PackPlace {
  volume: string;
  pack: string;
  packOffset: number;
}

export interface PackedBlob {
  sha256: string;
  private: boolean;
  bytes: Buffer;
}

interface Waiting {
  blob: PackedBlob;
  resolve: (place: PackPlace) => void;
  reject: (error: unknown) => void;
}

/** Small blobs, appended many at a time to files of about a megabyte. Each record names its own blob. */
export class Packs {
  readonly #table: PackTable;
  /** By pack: records that are written, and that the index does not have yet. */
  readonly #uncommitted = new Map<string, number>();
  #end: PackPlace | undefined;
  #waiting: Waiting[] = [];
  #isUrgent = false;
  #isWriting = false;
  #timer: NodeJS.Timeout | undefined;
  #writtenAt = -Infinity;
  #removedSinceCompaction = 0;

  constructor(
    private readonly index: Index,
    private readonly volumes: Volumes,
  ) {
    this.#table = new PackTable(index.database);
  }

  /** Resolves when the record is on disk. Call `settle` once the index has it, or never will. */
  append(blob: PackedBlob, { mayWait }: { mayWait?: boolean }): Promise<PackPlace> {
    this.#isUrgent ||= !mayWait;
    const written = new Promise<PackPlace>((resolve, reject) =>
      this.#waiting.push({ blob, resolve, reject }),
    );
    this.#schedule();
    return written;
  }

  settle({ pack }: PackPlace): void {
    const left = (this.#uncommitted.get(pack) ?? 1) - 1;
    if (left > 0) this.#uncommitted.set(pack, left);
    else this.#uncommitted.delete(pack);
  }

  /** The bytes are not verified. Undefined if the pack cannot be read. */
  read(row: BlobRow): Buffer | undefined {
    const bytes = Buffer.allocUnsafeSlow(row.size);
    const length = this.#atRecord(row, 'r', (file, at) =>
      readSync(file, bytes, 0, row.size, at + PACK_HEADER_BYTES),
    );
    return length === row.size ? bytes : undefined;
  }

  /** Marks the record too, for an index that is rebuilt from the packs. */
  makePublic(row: BlobRow): void {
    this.#atRecord(row, 'r+', (file, at) => writeSync(file, Buffer.of(STATE.public), 0, 1, at + 4));
  }

  erase(row: BlobRow): void {
    const zeros = Buffer.alloc(PACK_HEADER_BYTES - 4 + row.size);
    this.#atRecord(row, 'r+', (file, at) => writeSync(file, zeros, 0, zeros.length, at + 4));
    this.#removedSinceCompaction += zeros.length;
  }

  /** Whether this many bytes, or a pack's worth, have been removed since the last compaction. */
  hasRemoved(bytes: number): boolean {
    return this.#removedSinceCompaction >= Math.min(bytes, PACK_BYTES);
  }

  /** Rewrites packs to free the room of removed blobs, leaving at most `allowance` bytes of it. */
  compact(allowance: number): void {
    this.#removedSinceCompaction = 0;
    const sparse = this.#table.sparse();
    let dead = sparse.reduce((sum, pack) => sum + pack.dead, 0);
    for (const pack of sparse) {
      if (pack.live > 0 && dead <= allowance / 2) break;
      if (this.#uncommitted.has(pack.id)) continue;
      this.#rewrite(pack);
      dead -= pack.dead;
    }
  }

  /** Every blob in every pack, whatever the index says. */
  *blobs(): Generator<PackedBlob & PackPlace> {
    for (const { volume, id } of this.#files()) yield* this.#recordsIn(volume, id);
  }

  /** Removes packs that a crash kept out of the index. */
  removeStrays(): void {
    for (const { volume, id } of this.#files())
      if (!this.#table.has(id) && !this.#uncommitted.has(id))
        rmSync(this.#pathOf(volume, id), { force: true });
  }

  #schedule(): void {
    if (this.#isWriting || this.#waiting.length === 0) return;
    const delay = this.#isUrgent ? 0 : this.#writtenAt + GATHER_MS - performance.now();
    if (delay > 0) {
      this.#timer ??= setTimeout(() => void this.#writeWaiting(), delay);
      return;
    }
    clearTimeout(this.#timer);
    this.#isWriting = true;
    setImmediate(() => void this.#writeWaiting());
  }

  async #writeWaiting(): Promise<void> {
    const batch = this.#waiting.splice(0);
    [this.#isWriting, this.#isUrgent, this.#timer] = [true, false, undefined];
    let places: PackPlace[] = [];
    try {
      const written = this.#write(batch.map(({ blob }) => blob));
      places = written.places;
      for (const { pack } of places)
        this.#uncommitted.set(pack, (this.#uncommitted.get(pack) ?? 0) + 1);
      await flush(written.file).finally(() => closeSync(written.file));
      places.forEach((place, position) => batch[position]?.resolve(place));
    } catch (error) {
      for (const place of places) this.settle(place);
      for (const { reject } of batch) reject(diskError('write to the cache', error));
    }
    [this.#isWriting, this.#writtenAt] = [false, performance.now()];
    this.#schedule();
  }

  /** The caller syncs and closes the file. */
  #write(blobs: readonly PackedBlob[]): { file: number; places: PackPlace[] } {
    const end = this.#end && this.#canGrow(this.#end) ? this.#end : this.#newPack();
    const { volume, pack, packOffset: start } = end;
    let packOffset = start;
    const places = blobs.map(({ bytes }) => {
      const place = { volume, pack, packOffset };
      packOffset += PACK_HEADER_BYTES + bytes.length;
      return place;
    });
    const path = this.#pathOf(volume, pack);
    // After a failure the next write begins another pack.
    this.#end = undefined;
    const file = inDirectoryOf(path, () =>
      openSync(path, constants.O_WRONLY | constants.O_CREAT, 0o600),
    );
    try {
      const records = blobs.flatMap((blob) => [headerOf(blob), blob.bytes]);
      writeAllSync(file, records, start);
    } catch (error) {
      closeSync(file);
      if (start === 0) rmSync(path, { force: true });
      throw error;
    }
    this.#end = { volume, pack, packOffset };
    return { file, places };
  }

  /** A pack that was cut short or deleted is not appended to: records after the gap could not be found again. */
  #canGrow({ volume, pack, packOffset }: PackPlace): boolean {
    const stats = statSync(this.#pathOf(volume, pack), { throwIfNoEntry: false });
    return packOffset < PACK_BYTES && stats?.size === packOffset;
  }

  #newPack(): PackPlace {
    const pack = newPartialId();
    return { volume: this.volumes.chooseFor(pack)[0] ?? HOME_VOLUME, pack, packOffset: 0 };
  }

  /** Moves the blobs that are still in use to the newest pack. */
  #rewrite({ id, volume, live }: PackRow): void {
    const { database, files } = this.index;
    if (this.#end?.pack === id) this.#end = undefined;
    const isInUse = ({ sha256, packOffset }: PackedBlob & PackPlace): boolean => {
      const row = files.blob(sha256);
      return row?.pack === id && row.packOffset === packOffset;
    };
    const kept = live > 0 ? [...this.#recordsIn(volume, id)].filter(isInUse) : [];
    // A damaged length hides the records behind it, which the index can still find.
    if (kept.reduce((sum, { bytes }) => sum + PACK_HEADER_BYTES + bytes.length, 0) < live) return;
    if (kept.length > 0) {
      try {
        const { file, places } = this.#write(kept);
        try {
          fdatasyncSync(file);
        } finally {
          closeSync(file);
        }
        database.transaction(() =>
          places.forEach((place, position) =>
            files.moveToPack(kept[position]?.sha256 ?? '', place),
          ),
        );
      } catch (error) {
        throw diskError('write to the cache', error);
      }
    }
    rmSync(this.#pathOf(volume, id), { force: true });
    this.#table.delete(id);
  }

  *#recordsIn(volume: string, pack: string): Generator<PackedBlob & PackPlace> {
    const path = this.#pathOf(volume, pack);
    const all = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
    for (let at = 0, end; at + PACK_HEADER_BYTES <= all.length; at = end) {
      const state = all.readUInt8(at + 4);
      end = at + PACK_HEADER_BYTES + all.readUInt32BE(at);
      if (state === STATE.removed || end > all.length) continue;
      const sha256 = all.toString('hex', at + 5, at + PACK_HEADER_BYTES);
      const bytes = all.subarray(at + PACK_HEADER_BYTES, end);
      yield { sha256, private: state !== STATE.public, bytes, volume, pack, packOffset: at };
    }
  }

  #files(): { volume: string; id: string }[] {
    return this.volumes.directories('packs').flatMap(({ volume, path }) =>
      namesIn(path)
        .filter((id) => /^[\da-f]{32}$/.test(id))
        .map((id) => ({ volume, id })),
    );
  }

  /** Undefined if the pack is gone or the disk fails. */
  #atRecord<T>(
    { volumes, pack = '', packOffset = 0 }: BlobRow,
    flags: string,
    work: (file: number, at: number) => T,
  ): T | undefined {
    let file: number | undefined;
    try {
      file = openSync(this.#pathOf(volumes[0] ?? HOME_VOLUME, pack), flags);
      return work(file, packOffset);
    } catch (error) {
      if (isOutOfDescriptors(error)) throw diskError('read from the cache', error);
      return undefined;
    } finally {
      if (file !== undefined) closeSync(file);
    }
  }

  #pathOf(volume: string, id: string): string {
    return join(this.volumes.directoryOn(volume, 'packs'), id);
  }
}

function headerOf({ sha256, private: isPrivate, bytes }: PackedBlob): Buffer {
  const header = Buffer.allocUnsafe(PACK_HEADER_BYTES);
  header.writeUInt32BE(bytes.length);
  header.writeUInt8(isPrivate ? STATE.private : STATE.public, 4);
  header.write(sha256, 5, 'hex');
  return header;
}
