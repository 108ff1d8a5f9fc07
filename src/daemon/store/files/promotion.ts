import { diskError } from '../../../errors.js';
import type { Digest } from '../../../formats/description.js';
import type { BlobRow, PartialRow } from '../index/files.js';
import type { Index } from '../index/index.js';
import { digestName } from '../index/names.js';
import { modeOf } from './blob-files.js';
import type { Blob } from './blob.js';
import type { Blobs } from './blobs.js';
import type { Partial } from './partial.js';
import type { Volumes } from './volumes.js';

/** Turns complete partials into blobs: fsync, rename, index. */
export class Promotion {
  readonly #index: Index;
  readonly #volumes: Volumes;
  readonly #blobs: Blobs;
  /** Two partials may turn out to have the same bytes at the same moment. */
  readonly #underWay = new Map<string, Promise<Blob>>();

  constructor(index: Index, volumes: Volumes, blobs: Blobs) {
    this.#index = index;
    this.#volumes = volumes;
    this.#blobs = blobs;
  }

  /** `digests` are the ones that we computed, SHA-256 among them. */
  async promote(partial: Partial, digests: readonly Digest[]): Promise<Blob> {
    const sha256 = digests.find(({ algorithm }) => algorithm === 'sha-256')?.hex ?? '';
    const work = (): Promise<Blob> => this.#promote(partial, sha256, digests);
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
    this.#volumes.layoutOf(row).moveTo(this.#volumes.layoutOf({ ...row, id: sha256 }), modeOf(row));
    this.#record(row, this.#blobRow(row, sha256), [{ algorithm: 'sha-256', hex: sha256 }]);
  }

  async #promote(partial: Partial, sha256: string, digests: readonly Digest[]): Promise<Blob> {
    const { commits, files } = this.#index;
    // A twin may have rotted, and must not take the place of bytes that were just hashed.
    const held = await this.#blobs.lease(sha256, true);
    let lease: Blob | undefined;
    try {
      await partial.seal();
      const row = partial.toRow();
      const twin = held && files.blob(sha256);
      if (twin) partial.file.layout.remove();
      else await this.#rename(partial, row, sha256);
      if (!partial.transient) this.#blobs.transient.delete(sha256);
      else if (!twin) this.#blobs.transient.add(sha256);

      // Bytes that anyone could fetch are public, however else they also came.
      const blob = twin
        ? { ...twin, private: twin.private && row.private }
        : this.#blobRow(row, sha256);
      if (twin?.private && !blob.private) this.#volumes.layoutOf(blob).chmod(modeOf(blob));
      lease = this.#blobs.leaseRow(blob);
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
    const { files } = this.#index;
    const { file } = partial;
    file.layout.truncate(row.held);
    await file.sync(file.layout.volumesUsed(row.held));
    if (files.get(row.id)) files.save({ ...row, becoming: sha256 });
    // The directory is not flushed: a power cut that undoes the rename leaves a missing blob, which is fetched again.
    file.layout.moveTo(this.#volumes.layoutOf({ ...row, id: sha256 }), modeOf(row));
  }

  #blobRow(partial: PartialRow, sha256: string): BlobRow {
    const layout = this.#volumes.layoutOf({ ...partial, id: sha256 });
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
    const { database, files, entries } = this.#index;
    database.transaction(() => {
      const pinned = [partial.id, blob.id].some((id) => files.get(id)?.pinned);
      if (files.get(partial.id)) files.delete(partial.id);
      files.save({ ...blob, pinned });
      if (partial.version) entries.complete(partial.version, blob.id);
      for (const digest of digests) {
        if (digest.algorithm !== 'sha-256') this.#blobs.addAlias(digestName(digest), blob.id);
        // Anyone can announce a digest, and that must not get them private bytes.
        if (partial.identity && !blob.private)
          entries.completeAnnounced(digestName(digest), blob.id);
      }
    });
  }
}
