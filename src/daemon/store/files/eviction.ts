import { statSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { diskError, hasCode } from '../../../errors.js';
import { SPARE_BYTES, type RoomRequest, type RoomResult } from '../../../protocol/cache.js';
import type { CacheSettings } from '../../config/settings.js';
import { bestEffort } from '../index/best-effort.js';
import type { Row } from '../index/files.js';
import type { Index } from '../index/index.js';
import type { Leases } from './leases.js';
import { PACK_BYTES, type Packs } from './packs.js';
import type { Volumes } from './volumes.js';

const DISK_CHECK_BYTES = 16 * 1024 * 1024;
/** The share of `max_size`, and of what the cache holds, that downloads of unknown length may take. */
const STREAM_SHARE = 1 / 4;
const MAX_WRITE_BYTES = 2 * 1024 * 1024;
/** The index counts against `max_size` only beyond this size. */
const INDEX_ALLOWANCE = 1024 * 1024;
/** The share of `max_size` that removed blobs may take in packs before those are compacted. */
const PACK_SLACK = 1 / 32;
/** Evicted beyond the failed write, so that a full disk is not met again at once. */
const FULL_DISK_SLACK = 4 * 1024 * 1024;
const TIGHT_DISK_BYTES = 64 * 1024 * 1024;
const ORDINARY_MIN_FREE = 1024 ** 3;

/** A partial that is being written: the index knows only of what its last checkpoint saved. */
export interface Writer {
  readonly id: string;
  readonly unsavedBytes: number;
  /** It will not fit under `max_size`, so nothing is evicted for it. */
  readonly oversize: boolean;
  readonly yields: boolean;
  /** Undefined for a stream of unknown length, which counts against `max_size` only once it has ended. */
  readonly size: number | undefined;
  readonly heldBytes: number;
}

export interface Evicted {
  files: number;
  bytes: number;
}

/** Eviction after nginx: one queue, least recently used first, sparing what is leased or pinned. */
export class Space {
  readonly writers = new Set<Writer>();
  /** Blobs that are kept elsewhere too. Nothing is evicted for them, and once released they are evicted first. */
  readonly yielding = new Set<string>();
  /** The size of the bodies that `put` is writing. */
  reservedBytes = 0;
  /** A disk has too little room for many downloads at once. */
  isDiskTight = false;
  #indexBytes = 0;
  #oldestUse: number | undefined;
  readonly #evictedForRoom = new LRUCache<string, true>({ max: 10_000 });
  #writtenSinceDiskCheck = Infinity;
  /** How much may be written before free space is checked again. It is less on a fuller disk. */
  #diskCheckBytes = 0;

  constructor(
    private readonly index: Index,
    private readonly volumes: Volumes,
    private readonly leases: Leases,
    private readonly packs: Packs,
    private readonly settings: () => CacheSettings,
  ) {}

  isOversize(bytes: number): boolean {
    return bytes > this.settings().maxSize;
  }

  /** Whether this blob is among the last that were evicted for want of room. */
  wasPushedOut(sha256: string): boolean {
    return this.#evictedForRoom.has(sha256);
  }

  /** Whether the disks could take this much more, if everything else were evicted. */
  couldHold(bytes: number): boolean {
    if (bytes < DISK_CHECK_BYTES / 16) return true;
    const free = this.volumes.diskSpace().reduce((sum, disk) => sum + disk.free, 0);
    return bytes <= free + this.index.files.heldBytes;
  }

  /** The streams without a length have more than their share of `max_size`. */
  get areStreamsOverMaxSize(): boolean {
    return this.#streamBytes > this.settings().maxSize * STREAM_SHARE;
  }

  /** The streams without a length have filled the disk, and going on would evict more than their share. */
  get areStreamsOverMinFree(): boolean {
    const bytes = this.#streamBytes;
    const mayBeOver =
      bytes > DISK_CHECK_BYTES / 16 && bytes > (this.index.files.heldBytes - bytes) * STREAM_SHARE;
    return mayBeOver && this.#shortfall(2 * MAX_WRITE_BYTES) > 0;
  }

  get #streamBytes(): number {
    const streams = [...this.writers].filter(({ size }) => size === undefined);
    return streams.reduce((sum, { heldBytes }) => sum + heldBytes, 0);
  }

  /** Called before `bytes`, which their writer already counts as unsaved, go to disk. */
  makeRoom(bytes: number): Evicted {
    this.#writtenSinceDiskCheck += bytes;
    const shortfall = this.#underMinFree(bytes);
    return this.evict(Math.max(this.#overMaxSize(), shortfall), { isDiskShort: shortfall > 0 });
  }

  /** Writes `length` bytes of a file that needs `total`. If others have filled the disk, it evicts and tries again. */
  async writeOrEvict<T>(
    { length, total }: { length: number; total: number },
    write: () => Promise<T>,
  ): Promise<T> {
    for (;;) {
      try {
        return await write();
      } catch (error) {
        const isFull = hasCode(diskError('write to the cache', error), 'disk-full');
        if (!isFull || !this.couldHold(total) || this.evict(length + FULL_DISK_SLACK).files === 0)
          throw error;
      }
    }
  }

  noteReleased(sha256: string): void {
    if (!this.yielding.delete(sha256)) return;
    this.#oldestUse ??= this.index.files.oldestUse() ?? this.index.now();
    this.index.files.noteUse(sha256, this.#oldestUse - 1);
  }

  /** Applies every limit, `inactive` included. */
  enforce(): Evicted {
    const idleSince = this.index.now() - this.settings().inactive;
    const idle = this.#remove(
      this.#victims((row) => row.usedAt < idleSince),
      { forRoom: false },
    );
    this.#writtenSinceDiskCheck = Infinity;
    this.#oldestUse = undefined;
    this.#trimIndex();
    const excess = this.makeRoom(0);
    this.compactPacks();
    return { files: idle.files + excess.files, bytes: idle.bytes + excess.bytes };
  }

  /** Frees at least `bytes`, if that much may go. */
  evict(bytes: number, { isDiskShort = true } = {}): Evicted {
    if (bytes <= 0) return { files: 0, bytes: 0 };
    const evicted = this.#remove(
      this.#victims((_, freed) => freed < bytes),
      { forRoom: true },
    );
    const slack = this.settings().maxSize * PACK_SLACK;
    const allowance = isDiskShort ? Math.min(slack, bytes) : slack;
    if (this.packs.hasRemoved(allowance / 2)) bestEffort(() => this.packs.compact(allowance));
    return evicted;
  }

  /** Evicts until the disk of an output has `bytes` free, or not at all if it never would. */
  giveWay({ directory, bytes, dryRun }: RoomRequest): RoomResult {
    const { volumes, free } = this.volumes.onDiskOf(directory);
    if (volumes.length === 0) return { hasRoom: false };
    let [freed, packed] = [0, 0];
    const rows: Row[] = [];
    // A packed blob's room comes back only when its pack is rewritten, so a pack's worth may not.
    const isShort = (): boolean =>
      free + freed - Math.min(packed, PACK_BYTES) < bytes + SPARE_BYTES;
    for (const row of this.#victims(isShort)) {
      const size = this.#bytesOn(volumes, row);
      if (size > 0) rows.push(row);
      freed += size;
      if (!row.extents && row.pack) packed += size;
    }
    const hasRoom = free + freed >= bytes;
    if (!hasRoom || dryRun) return { hasRoom };
    this.#remove(rows, { forRoom: true });
    if (packed > 0) bestEffort(() => this.packs.compact(Math.min(packed, PACK_BYTES)));
    return { hasRoom };
  }

  /** Removes the packs that are empty, and rewrites the emptiest if the room in them adds up. */
  compactPacks(): void {
    bestEffort(() => this.packs.compact(this.settings().maxSize * PACK_SLACK));
  }

  /** Drops the oldest entries without a body once the index outgrows both the free room and an eighth of `max_size`. */
  #trimIndex(): void {
    const { database, entries, files } = this.index;
    const { maxSize } = this.settings();
    const room = Math.max(maxSize - files.heldBytes, maxSize / 8);
    do this.#indexBytes = Math.max(0, database.size.used - INDEX_ALLOWANCE);
    while (this.#indexBytes > room && entries.deleteOldestBodiless(250) > 0);
  }

  /** The files that may go, least recently used first, for as long as `isDue` holds. */
  *#victims(isDue: (row: Row, bytesSoFar: number) => boolean): Generator<Row> {
    let bytes = 0;
    for (const row of this.index.files.leastRecentlyUsed()) {
      if (!isDue(row, bytes)) return;
      if (this.leases.has(row.id)) continue;
      bytes += row.held;
      yield row;
    }
  }

  #remove(rows: Iterable<Row>, { forRoom }: { forRoom: boolean }): Evicted {
    const evicted = { files: 0, bytes: 0 };
    const removeAll = (): void => {
      for (const row of rows) {
        this.leases.remove(row);
        if (forRoom) this.#evictedForRoom.set(row.id, true);
        evicted.files++;
        evicted.bytes += row.held;
      }
    };
    this.index.files.flushUses();
    // A commit for each would write more to the index's log than a small file frees.
    bestEffort(() => this.index.database.transaction(removeAll));
    this.index.counters.add('evicted-files', evicted.files);
    this.index.counters.add('evicted-bytes', evicted.bytes);
    return evicted;
  }

  /** What evicting a file would free on these volumes. A blob that a mirror tree hard-links frees nothing. */
  #bytesOn(volumes: string[], row: Row): number {
    const shared = volumes.filter((volume) => row.volumes.includes(volume));
    if (!row.extents && row.pack) return shared.length > 0 ? row.held : 0;
    const layout = this.volumes.layoutOf(row);
    return shared
      .map((volume) => statSync(layout.pathOn(volume), { throwIfNoEntry: false }))
      .reduce((sum, file) => sum + (file?.nlink === 1 ? file.blocks * 512 : 0), 0);
  }

  #overMaxSize(): number {
    const { files } = this.index;
    let excess = files.heldBytes + this.reservedBytes + this.#indexBytes - this.settings().maxSize;
    if (excess <= 0 && this.writers.size === 0) return 0;
    const uncounted = new Set(this.yielding);
    for (const writer of this.writers) {
      if (writer.oversize || writer.yields || writer.size === undefined) uncounted.add(writer.id);
      else excess += writer.unsavedBytes;
    }
    if (excess <= 0) return 0;
    for (const id of this.leases.ids()) {
      const held = files.get(id)?.held ?? 0;
      if (uncounted.has(id) || this.isOversize(held)) excess -= held;
    }
    return excess;
  }

  #underMinFree(bytes: number): number {
    if (this.#writtenSinceDiskCheck < this.#diskCheckBytes) return 0;
    this.#writtenSinceDiskCheck = 0;
    const disks = this.volumes.diskSpace();
    // On a small disk the index's log would grow into the last of the room.
    this.isDiskTight = disks.some(({ free }) => free < TIGHT_DISK_BYTES);
    bestEffort(() => this.index.database.keepLogShort(this.isDiskTight));
    return this.#shortfall(bytes, disks);
  }

  #shortfall(bytes: number, disks = this.volumes.diskSpace()): number {
    const { minFree } = this.settings();
    this.#diskCheckBytes = Math.min(DISK_CHECK_BYTES, ...disks.map(({ free }) => free / 8));
    const shortfalls = disks.map(({ free, total }) => {
      // An ordinary reserve must not claim the whole of a small disk.
      const reserve = minFree > ORDINARY_MIN_FREE ? minFree : Math.min(minFree, total / 10);
      return reserve + bytes - free;
    });
    // Files are spread evenly, so the fullest disk gets only its share of what is evicted.
    return Math.max(...shortfalls) * disks.length;
  }
}
