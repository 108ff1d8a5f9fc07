import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { hasCode, systemCode } from '../../../errors.js';
import type { Digest } from '../../../formats/description.js';
import { byteCount } from '../../../http/extents.js';
import { bestEffort } from '../index/best-effort.js';
import type { BlobRow, Stamp, Stamps } from '../index/files.js';
import type { Index } from '../index/index.js';
import { digestName, newPartialId } from '../index/names.js';
import { modeOf } from './blob-files.js';
import { Blob, SMALL_SIZE, type BlobOwner } from './blob.js';
import type { Space } from './eviction.js';
import { isOutOfDescriptors, readIfThere } from './file-system.js';
import type { Leases } from './leases.js';
import type { Packs } from './packs.js';
import type { Volumes } from './volumes.js';

/** Finds blobs, and hands out only those that are still what the index says. */
export class Blobs {
  /** npm names packages by SHA-512. The SHA-256 that goes with one never changes, so this cannot go stale. */
  readonly #bySha512 = new LRUCache<string, string>({ max: 4096 });
  /** The bytes of the most used small blobs. Being named by their hash, they are never out of date. */
  readonly #memory = new LRUCache<string, Buffer>({
    maxSize: 40 * 1024 * 1024,
    sizeCalculation: ({ length }) => length + 256,
  });
  readonly #owner: BlobOwner = {
    layoutOf: (row) => this.volumes.layoutOf(row),
    smallBytes: ({ id }) => this.#memory.get(id) ?? this.#load(id),
    release: (sha256) => this.#release(sha256),
  };
  /** Blobs that are removed as soon as their last reader is done. */
  readonly transient = new Set<string>();

  constructor(
    private readonly index: Index,
    private readonly volumes: Volumes,
    private readonly leases: Leases,
    private readonly space: Space,
    private readonly packs: Packs,
  ) {}

  /** The SHA-256 of the blob that a digest selects, held or not. MD5 and SHA-1 select none. */
  resolve(digest: Digest): string | undefined {
    if (digest.algorithm === 'sha-256') return digest.hex;
    if (digest.algorithm !== 'sha-512') return undefined;
    const sha256 = this.#bySha512.get(digest.hex) ?? this.resolveAlias(digestName(digest));
    if (sha256) this.#bySha512.set(digest.hex, sha256);
    return sha256;
  }

  resolveAlias(name: string): string | undefined {
    return this.index.database
      .sql<{ blob: string }>('SELECT blob FROM aliases WHERE name = ?')
      .get(name)?.blob;
  }

  /** The SHA-512 of a blob, if we have computed it. */
  sha512Of(sha256: string): string | undefined {
    const sql = "SELECT name FROM aliases WHERE blob = ? AND name GLOB 'sha-512:*'";
    return this.index.database.sql<{ name: string }>(sql).get(sha256)?.name.split(':')[1];
  }

  addAlias(name: string, sha256: string): void {
    const sql = 'INSERT OR IGNORE INTO aliases SELECT ?, id FROM files WHERE id = ?';
    this.index.database.sql(sql).run(name, sha256);
  }

  makePublic(sha256: string): void {
    const row = this.index.files.blob(sha256);
    if (!row?.private) return;
    this.index.files.save({ ...row, private: false });
    if (row.pack) this.packs.makePublic(row);
    else this.volumes.layoutOf(row).chmod(modeOf({ private: false }));
  }

  /** Touches neither the index nor the disk, if the blob has been used lately. */
  leaseHot(sha256: string): Blob | undefined {
    const bytes = this.#memory.get(sha256);
    const row = bytes && this.index.files.blob(sha256);
    return row && this.leaseRow(row, bytes);
  }

  /** A blob that is missing or damaged is dropped instead. `verify` re-hashes even one that looks untouched. */
  async lease(sha256: string, verify = false): Promise<Blob | undefined> {
    const row = this.index.files.blob(sha256);
    if (!row) return undefined;
    if (row.pack) {
      const bytes = (verify ? undefined : this.#memory.get(sha256)) ?? this.#load(sha256);
      if (!bytes) this.leases.remove(row);
      return bytes && this.leaseRow(row, bytes);
    }
    const layout = this.volumes.layoutOf(row);
    const stamps = layout.stamps(layout.volumesUsed(row.size));
    if (!agreeIn('size', row.stamps, stamps)) {
      this.#salvage(row, stamps);
      return undefined;
    }
    const blob = this.leaseRow(row);
    try {
      const looksRight =
        agreeIn('mtimeMs', row.stamps, stamps) && (row.size > SMALL_SIZE || blob.smallBytes);
      if (looksRight && !verify) return blob;
      // A copied or restored cache has new mtimes, and hashing is cheaper than downloading.
      const intact = await isIntact(blob);
      const current = this.index.files.blob(sha256);
      if (current && intact) {
        if (!looksRight) bestEffort(() => this.index.files.save({ ...current, stamps }));
        return blob;
      }
      if (current) this.leases.remove(current);
    } catch (error) {
      blob.release();
      throw error;
    }
    blob.release();
    return undefined;
  }

  /** For a row that was checked a moment ago. */
  leaseRow(row: BlobRow, bytes?: Buffer): Blob {
    this.leases.take(row.id);
    return new Blob(row, this.#owner, bytes);
  }

  /** Whether a blob has this digest, of any algorithm. A digest that had to be computed is stored as an alias. */
  async hasDigest(blob: Blob, digest: Digest): Promise<boolean> {
    if (digest.algorithm === 'sha-256') return digest.hex === blob.sha256;
    if (digest.algorithm === 'sha-512' && this.resolve(digest) === blob.sha256) return true;
    const alias = 'aliases WHERE name = ? AND blob = ?';
    if (this.index.database.exists(alias, digestName(digest), blob.sha256)) return true;
    const computed = await blob.hash([digest.algorithm]);
    for (const each of computed) this.addAlias(digestName(each), blob.sha256);
    return computed.some(({ hex }) => hex === digest.hex);
  }

  /** Checks the hash, because the copy in memory is served from then on without a look at the disk. */
  #load(sha256: string): Buffer | undefined {
    const row = this.index.files.blob(sha256);
    const bytes =
      row &&
      (row.pack
        ? this.packs.read(row)
        : readIfThere(this.volumes.layoutOf(row).plainPath(row.size)));
    if (!bytes || createHash('sha256').update(bytes).digest('hex') !== sha256) return undefined;
    this.#memory.set(sha256, bytes);
    return bytes;
  }

  #release(sha256: string): void {
    this.leases.release(sha256);
    if (this.leases.has(sha256)) return;
    this.space.noteReleased(sha256);
    const row = this.index.files.blob(sha256);
    const unwanted = this.transient.delete(sha256) || this.space.isOversize(row?.size ?? 0);
    if (row && unwanted && !row.pinned) this.leases.remove(row);
    else this.space.makeRoom(0);
  }

  /** Turns what is left of a blob that has lost stripes into a partial. */
  #salvage(row: BlobRow, found: Stamps): void {
    const { database, files, entries } = this.index;
    const layout = this.volumes.layoutOf(row);
    const extents = layout.surviving([{ start: 0, end: row.size }], found);
    const tampered = Object.entries(found).some(
      ([volume, stamp]) => stamp && stamp.mtimeMs !== row.stamps[volume]?.mtimeMs,
    );
    if (tampered || extents.length === 0) {
      this.leases.remove(row);
      return;
    }
    const partial = {
      id: newPartialId(),
      volumes: this.volumes.replaceLost(row.volumes, (volume) => !found[volume]),
    };
    layout.moveTo(this.volumes.layoutOf(partial), 0o600);
    database.transaction(() => {
      const identity = digestName({ algorithm: 'sha-256', hex: row.id });
      entries.reopen(row.id);
      files.delete(row.id);
      files.save({
        ...row,
        ...partial,
        stamps: undefined,
        extents,
        held: byteCount(extents),
        identity,
      });
    });
  }
}

function agreeIn(aspect: keyof Stamp, noted: Stamps, found: Stamps): boolean {
  return Object.keys(found).every((volume) => found[volume]?.[aspect] === noted[volume]?.[aspect]);
}

/** Throws if the blob could not be hashed for a reason that is no sign of damage. */
async function isIntact(blob: Blob): Promise<boolean> {
  try {
    return (await blob.hash(['sha-256']))[0]?.hex === blob.sha256;
  } catch (error) {
    if (!hasCode(error, 'disk')) throw error;
    const { cause } = error;
    if (isOutOfDescriptors(cause) || systemCode(cause)?.startsWith('ERR_WORKER_')) throw error;
    return false;
  }
}
