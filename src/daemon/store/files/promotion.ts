import { chmodSync, existsSync, renameSync, rmSync, statSync, writeFile } from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { LRUCache } from 'lru-cache';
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
  /** It is one of a batch, and may wait a moment for others to share its sync. */
  mayWait?: boolean;
  /** The file is kept elsewhere too. */
  yields?: boolean;
}

/** Makes blobs, of bodies in memory and of complete partials: write, sync, name, commit. */
export class Promotion {
  /** What the last partials became, for whoever listed one before it was complete. */
  readonly blobOfPartial = new LRUCache<string, string>({ max: 10_000 });
  /** Two partials may turn out to have the same bytes at the same moment. */
  readonly #underWay = new Map<string, Promise<Blob>>();

  constructor(
    private readonly index: Index,
    private readonly volumes: Volumes,
    private readonly blobs: Blobs,
    private readonly packs: Packs,
    private readonly space: Space,
  ) {}

  /** `digests` are the ones that we computed, SHA-256 among them. */
  promote(partial: Partial, digests: readonly Digest[]): Promise<Blob> {
    return this.#inTurn(digests, (sha256) => this.#promote(partial, sha256, digests));
  }

  /** Stores a whole body. `record` writes what else belongs in the same commit. */
  put(bytes: Chunks, options: PutOptions, record: (blob: Blob) => void): Promise<Blob> {
    const length = byteLength(bytes);
    return this.#inTurn(options.digests, (sha256) =>
      this.space.writeOrEvict({ length, total: length }, () =>
        this.#put(bytes, sha256, options, record),
      ),
    );
  }

  async #inTurn(
    digests: readonly Digest[],
    store: (sha256: string) => Promise<Blob>,
  ): Promise<Blob> {
    const sha256 = digests.find(({ algorithm }) => algorithm === 'sha-256')?.hex ?? '';
    const work = (): Promise<Blob> => store(sha256);
    const turn = this.#underWay.get(sha256)?.then(work, work) ?? work();
    this.#underWay.set(sha256, turn);
    try {
      return await turn;
    } catch (error) {
      throw diskError('store the file in the cache', error);
    } finally {
      if (this.#underWay.get(sha256) === turn) this.#underWay.delete(sha256);
    }
  }

  isUnderWay(sha256: string): boolean {
    return this.#underWay.has(sha256);
  }

  /** Finishes a promotion that a crash came between. */
  recover(row: PartialRow, sha256: string): void {
    this.volumes.layoutOf(row).moveTo(this.volumes.layoutOf({ ...row, id: sha256 }), modeOf(row));
    this.#record(row, this.#blobRow(row, sha256), [{ algorithm: 'sha-256', hex: sha256 }]);
  }

  async #put(
    chunks: Chunks,
    sha256: string,
    options: PutOptions,
    record: (blob: Blob) => void,
  ): Promise<Blob> {
    const { commits, files, now } = this.index;
    const size = byteLength(chunks);
    const reserved = options.yields ? 0 : size;
    let blob = files.blob(sha256) && (await this.#leaseExisting(sha256, options));
    let row: BlobRow | undefined;
    let place: PackPlace | undefined;
    this.space.reservedBytes += reserved;
    try {
      if (!blob) {
        this.space.makeRoom(size);
        const bytes = size <= SMALL_SIZE ? Buffer.concat(chunks, size) : undefined;
        place =
          bytes && (await this.packs.append({ sha256, private: options.private, bytes }, options));
        const { volumes, stamps } = place
          ? { volumes: [place.volume], stamps: {} }
          : await this.#writeFile(chunks, sha256, options);
        row = {
          id: sha256,
          size,
          held: size,
          volumes,
          stamps,
          private: options.private,
          claimed: options.claimed,
          pinned: false,
          usedAt: now(),
          pack: place?.pack,
          packOffset: place?.packOffset,
        };
        blob = this.blobs.leaseRow(row, bytes);
        if (options.yields) this.space.yielding.add(sha256);
      }
      this.blobs.transient.delete(sha256);
      const leased = blob;
      await commits.add(() => {
        if (row) files.save(row);
        else if (options.claimed) files.setClaimed(sha256);
        for (const digest of options.digests)
          if (digest.algorithm !== 'sha-256') this.blobs.addAlias(digestName(digest), sha256);
        record(leased);
      });
      return blob;
    } catch (error) {
      blob?.release();
      throw error;
    } finally {
      this.space.reservedBytes -= reserved;
      if (place) this.packs.settle(place);
    }
  }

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
      // Creating and filling a file is mostly the kernel's work, which another core can do.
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

  /** The blob that has these bytes already. It may have rotted, so it is hashed before it takes their place. */
  async #leaseExisting(sha256: string, arrived: { private: boolean }): Promise<Blob | undefined> {
    const existing = await this.blobs.lease(sha256, true);
    if (!existing?.private || arrived.private) return existing;
    // Bytes that anyone could fetch are public, however else they also came.
    try {
      this.blobs.makePublic(sha256);
      return await this.blobs.lease(sha256);
    } finally {
      existing.release();
    }
  }

  async #promote(partial: Partial, sha256: string, digests: readonly Digest[]): Promise<Blob> {
    const { commits, files } = this.index;
    const held = await this.#leaseExisting(sha256, partial);
    let lease: Blob | undefined;
    try {
      await partial.seal();
      const row = partial.toRow();
      const existing = held && files.blob(sha256);
      if (existing) partial.file.layout.remove();
      else await this.#rename(partial, row, sha256);
      if (!partial.transient) this.blobs.transient.delete(sha256);
      else if (!existing) this.blobs.transient.add(sha256);

      const blob = existing ?? this.#blobRow(row, sha256);
      lease = this.blobs.leaseRow(blob, held?.smallBytes);
      if (partial.yields && !existing) this.space.yielding.add(sha256);
      await commits.add(() => this.#record(row, blob, digests));
      partial.noteStored();
      return lease;
    } catch (error) {
      lease?.release();
      throw error;
    } finally {
      held?.release();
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

  #record(partial: PartialRow, blob: BlobRow, digests: readonly Digest[]): void {
    const { database, files, entries } = this.index;
    database.transaction(() => {
      const pinned = [partial.id, blob.id].some((id) => files.get(id)?.pinned);
      if (files.get(partial.id)) {
        files.delete(partial.id);
        this.blobOfPartial.set(partial.id, blob.id);
      }
      files.save({ ...blob, pinned });
      if (partial.version) entries.complete(partial.version, blob.id);
      for (const digest of digests) {
        if (digest.algorithm !== 'sha-256') this.blobs.addAlias(digestName(digest), blob.id);
        // Anyone can announce a digest, and that must not get them private bytes.
        if (partial.identity && !blob.private)
          entries.completeAnnounced(digestName(digest), blob.id);
      }
    });
  }
}
