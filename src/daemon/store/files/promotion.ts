import { chmodSync, existsSync, renameSync, rmSync, statSync, writeFile } from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { LRUCache } from 'lru-cache';
import { KeyedMutex } from '../../../concurrency.js';
import { diskError } from '../../../errors.js';
import type { Digest } from '../../../formats/description.js';
import { byteLength, type Chunks } from '../../../http/chunks.js';
import { makeDirectory } from '../../../protocol/locations.js';
import type { BlobRow, PartialRow } from '../index/files.js';
import type { Index } from '../index/index.js';
import { digestName, newPartialId } from '../index/names.js';
import { modeOf } from './blob-files.js';
import { SMALL_SIZE, type Blob } from './blob.js';
import type { Blobs } from './blobs.js';
import type { Space } from './eviction.js';
import { HOME_VOLUME, inDirectoryOf } from './layout.js';
import type { PackPlace, Packs } from './packs.js';
import type { Partial } from './partial.js';
import type { Volumes } from './volumes.js';

const write = promisify(writeFile);

export interface PutOptions {
  /** The ones that we computed, SHA-256 among them. */
  digests: readonly Digest[];
  private: boolean;
  /** Its digest was known before it was downloaded. */
  claimed?: boolean;
  /** Part of a batch: it may wait a moment, so that several files share one sync. */
  mayWait?: boolean;
  /** The client keeps its own copy, so this one is evicted first. */
  yields?: boolean;
}

/**
 * Makes a blob of a body in memory (`put`) or of a complete partial (`promote`). The bytes are synced
 * before the index is committed, so that after a crash the index names nothing that was not written.
 * Both return a leased blob, which the caller releases.
 */
export class Promotion {
  /** The SHA-256 that recent partials got, by their ID, so that an ID from an earlier listing still works. */
  readonly blobOfPartial = new LRUCache<string, string>({ max: 10_000 });
  /** By SHA-256, because two downloads of the same bytes may finish at the same moment. */
  readonly #mutex = new KeyedMutex();

  constructor(
    private readonly index: Index,
    private readonly volumes: Volumes,
    private readonly blobs: Blobs,
    private readonly packs: Packs,
    private readonly space: Space,
  ) {}

  /** Stores a whole body. `record` writes what else belongs in the same transaction. */
  put(chunks: Chunks, options: PutOptions, record: (blob: Blob) => void): Promise<Blob> {
    const size = byteLength(chunks);
    return this.#exclusively(options.digests, (sha256) =>
      this.space.writeOrEvict({ length: size, total: size }, () =>
        this.#put(sha256, chunks, size, options, record),
      ),
    );
  }

  async #put(
    sha256: string,
    chunks: Chunks,
    size: number,
    options: PutOptions,
    record: (blob: Blob) => void,
  ): Promise<Blob> {
    const { files, now } = this.index;
    const commit = (blob: Blob, newRow?: BlobRow): Promise<Blob> => {
      this.blobs.transient.delete(sha256);
      return this.#commit(blob, () => {
        if (newRow) files.save(newRow);
        else if (options.claimed) files.setClaimed(sha256);
        this.#addAliases(sha256, options.digests);
        record(blob);
      });
    };
    const existing = files.blob(sha256) && (await this.#leaseExisting(sha256, options));
    if (existing) return commit(existing);

    const reserved = options.yields ? 0 : size;
    let packed: PackPlace | undefined;
    this.space.reservedBytes += reserved;
    try {
      this.space.makeRoom(size);
      // A small body is appended to a pack, where many share one sync. A larger one gets a file.
      const bytes = size <= SMALL_SIZE ? Buffer.concat(chunks, size) : undefined;
      if (bytes)
        packed = await this.packs.append({ sha256, private: options.private, bytes }, options);
      const { volumes, stamps } = packed
        ? { volumes: [packed.volume], stamps: {} }
        : await this.#writeFile(chunks, sha256, options);
      const row: BlobRow = {
        id: sha256,
        size,
        held: size,
        volumes,
        stamps,
        private: options.private,
        claimed: options.claimed,
        pinned: false,
        usedAt: now(),
        pack: packed?.pack,
        packOffset: packed?.packOffset,
      };
      if (options.yields) this.space.yielding.add(sha256);
      return await commit(this.blobs.leaseRow(row, bytes), row);
    } finally {
      this.space.reservedBytes -= reserved;
      if (packed) this.packs.settle(packed);
    }
  }

  /** Runs `save` in the index's next transaction. The lease keeps the blob from eviction meanwhile. */
  async #commit(leased: Blob, save: () => void): Promise<Blob> {
    try {
      await this.index.commits.add(save);
      return leased;
    } catch (error) {
      leased.release();
      throw error;
    }
  }

  /** `digests` are the ones that we computed, SHA-256 among them. */
  promote(partial: Partial, digests: readonly Digest[]): Promise<Blob> {
    return this.#exclusively(digests, (sha256) => this.#promote(partial, sha256, digests));
  }

  async #promote(partial: Partial, sha256: string, digests: readonly Digest[]): Promise<Blob> {
    const existing = await this.#leaseExisting(sha256, partial);
    try {
      await partial.seal();
      const row = partial.toRow();
      // It may have been purged while the partial was being sealed.
      const existingRow = existing && this.index.files.blob(sha256);
      if (existingRow) partial.file.layout.remove();
      else await this.#rename(partial, row, sha256);
      if (!partial.transient) this.blobs.transient.delete(sha256);
      else if (!existingRow) this.blobs.transient.add(sha256);
      if (partial.yields && !existingRow) this.space.yielding.add(sha256);

      const blobRow = existingRow ?? this.#blobRow(row, sha256);
      const blob = this.blobs.leaseRow(blobRow, existing?.smallBytes);
      await this.#commit(blob, () => this.#replacePartial(row, blobRow, digests));
      partial.noteStored();
      return blob;
    } finally {
      existing?.release();
    }
  }

  /** Finishes a promotion that a crash interrupted. */
  recover(row: PartialRow, sha256: string): void {
    this.volumes.layoutOf(row).moveTo(this.volumes.layoutOf({ ...row, id: sha256 }), modeOf(row));
    this.#replacePartial(row, this.#blobRow(row, sha256), [{ algorithm: 'sha-256', hex: sha256 }]);
  }

  isUnderWay(sha256: string): boolean {
    return this.#mutex.isLocked(sha256);
  }

  #exclusively(
    digests: readonly Digest[],
    store: (sha256: string) => Promise<Blob>,
  ): Promise<Blob> {
    const sha256 = digests.find(({ algorithm }) => algorithm === 'sha-256')?.hex ?? '';
    return this.#mutex
      .run(sha256, () => store(sha256))
      .catch((error: unknown) => {
        throw diskError('store the file in the cache', error);
      });
  }

  /** Writes under a temporary name, syncs, and renames. */
  async #writeFile(
    chunks: Chunks,
    sha256: string,
    blob: { private: boolean },
  ): Promise<Pick<BlobRow, 'volumes' | 'stamps'>> {
    const id = newPartialId();
    const [volume = HOME_VOLUME] = this.volumes.chooseFor(id);
    const volumes = [volume];
    const from = this.volumes.layoutOf({ id, volumes }).pathOn(volume);
    const to = this.volumes.layoutOf({ id: sha256, volumes }).pathOn(volume);
    try {
      // The write is asynchronous, so that the kernel's part of it can run on another core.
      const bytes = Buffer.concat(chunks);
      if (!existsSync(dirname(from))) makeDirectory(dirname(from), 0o700);
      await write(from, bytes, { flag: 'wx', mode: 0o600, flush: true });
      chmodSync(from, modeOf(blob));
      const { size, mtimeMs } = statSync(from);
      inDirectoryOf(to, () => renameSync(from, to));
      return { volumes, stamps: { [volume]: { size, mtimeMs } } };
    } catch (error) {
      rmSync(from, { force: true });
      throw error;
    }
  }

  /** A blob with these bytes may be stored already. It is hashed first, in case it was damaged on disk. */
  async #leaseExisting(sha256: string, arrived: { private: boolean }): Promise<Blob | undefined> {
    const existing = await this.blobs.lease(sha256, true);
    if (!existing?.private || arrived.private) return existing;
    // The same bytes have now come without a login, so they are not private.
    try {
      this.blobs.makePublic(sha256);
      return await this.blobs.lease(sha256);
    } finally {
      existing.release();
    }
  }

  async #rename(partial: Partial, row: PartialRow, sha256: string): Promise<void> {
    const { files } = this.index;
    const { file } = partial;
    file.layout.truncate(row.held);
    await file.sync(file.layout.volumesUsed(row.held));
    if (files.get(row.id)) files.save({ ...row, becoming: sha256 });
    // The directory is not flushed: a power cut that undoes the rename leaves a missing blob, which is fetched again.
    file.layout.moveTo(this.volumes.layoutOf({ ...row, id: sha256 }), modeOf(row));
  }

  #blobRow(partial: PartialRow, sha256: string): BlobRow {
    const layout = this.volumes.layoutOf({ ...partial, id: sha256 });
    const stamps = layout.stamps(layout.volumesUsed(partial.held));
    const { held, volumes, version, pinned, usedAt } = partial;
    return {
      id: sha256,
      size: held,
      held,
      volumes,
      version,
      private: partial.private,
      pinned,
      usedAt,
      stamps,
    };
  }

  #addAliases(sha256: string, digests: readonly Digest[]): void {
    for (const digest of digests)
      if (digest.algorithm !== 'sha-256') this.blobs.addAlias(digestName(digest), sha256);
  }

  /** In the index, puts the blob in the place of the partial, also for the entries that waited for it. */
  #replacePartial(partial: PartialRow, blob: BlobRow, digests: readonly Digest[]): void {
    const { database, files, entries } = this.index;
    database.transaction(() => {
      const pinned = [partial.id, blob.id].some((id) => files.get(id)?.pinned);
      if (files.get(partial.id)) {
        files.delete(partial.id);
        this.blobOfPartial.set(partial.id, blob.id);
      }
      files.save({ ...blob, pinned });
      if (partial.version) entries.complete(partial.version, blob.id);
      this.#addAliases(blob.id, digests);
      // Any server can announce a digest, so entries that only announced it never get a private blob.
      if (partial.identity && !blob.private)
        for (const digest of digests) entries.completeAnnounced(digestName(digest), blob.id);
    });
  }
}
