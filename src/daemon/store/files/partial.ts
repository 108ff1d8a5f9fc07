import type { Algorithm } from '../../../formats/description.js';
import { byteLength, type Chunks } from '../../../http/chunks.js';
import { byteCount, intersect, subtract, union, type Extents } from '../../../http/extents.js';
import type { PartialRow } from '../index/files.js';
import type { Index } from '../index/index.js';
import type { Space, Writer } from './eviction.js';
import { FileHash } from './file-hash.js';
import type { Layout } from './layout.js';
import { StripedFile } from './striped-file.js';

/** How much transfer a crash may cost. */
const CHECKPOINT_INTERVAL_MS = 500;

/** Some extents of one version of one file, open for writing. The index learns of bytes once they are on disk. */
export class Partial implements Writer {
  readonly id: string;
  readonly file: StripedFile;
  size: number | undefined;
  /** The digest that it is expected to have. */
  identity: string | undefined;
  /** The version of a URL that gave every byte; undefined once several have contributed. */
  version: string | undefined;
  private: boolean;
  /** Kept only for as long as someone reads it. */
  transient = false;
  oversize = false;
  /** The client keeps its own copy, so this one is evicted first. */
  yields = false;
  #extents: Extents;
  #copied: Extents;
  #saved: Extents;
  #writingBytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #saving = Promise.resolve();
  #sealed = false;

  constructor(
    row: PartialRow,
    layout: Layout,
    private readonly index: Index,
    private readonly space: Space,
  ) {
    this.id = row.id;
    this.size = row.size;
    this.identity = row.identity;
    this.version = row.version;
    this.private = row.private;
    this.file = new StripedFile(layout, 'write');
    this.#extents = this.#saved = row.extents;
    this.#copied = intersect(row.copied ?? [], row.extents);
  }

  get extents(): Extents {
    return this.#extents;
  }

  /** Those of the extents that are from an older version, and are not verified yet. */
  get copied(): Extents {
    return this.#copied;
  }

  get heldBytes(): number {
    return byteCount(this.#extents);
  }

  get unsavedBytes(): number {
    return this.heldBytes + this.#writingBytes - byteCount(this.#saved);
  }

  get isComplete(): boolean {
    return this.heldBytes === this.size;
  }

  async write(offset: number, chunks: Chunks, { isCopy = false } = {}): Promise<void> {
    const length = byteLength(chunks);
    this.#writingBytes += length;
    try {
      this.oversize ||= this.space.isOversize(this.heldBytes + length);
      this.space.makeRoom(length);
      const total = (this.size ?? 0) - this.heldBytes + byteCount(this.#saved);
      await this.space.writeOrEvict({ length, total }, () => this.file.write(offset, chunks));
    } finally {
      this.#writingBytes -= length;
    }
    const written = [{ start: offset, end: offset + length }];
    this.#extents = union(this.#extents, written);
    if (isCopy) this.#copied = union(this.#copied, written);
    this.#timer ??= setTimeout(() => {
      // A failure here comes up again at the next write or at the commit.
      this.checkpoint().catch(() => undefined);
    }, CHECKPOINT_INTERVAL_MS);
  }

  /** Forgets bytes, in the index too, before anything else may be written in their place. */
  async drop(extents: Extents): Promise<void> {
    this.#extents = subtract(this.#extents, extents);
    this.#copied = subtract(this.#copied, extents);
    await this.checkpoint();
  }

  /** This need not be saved at once, since the index marks these bytes as unverified anyway. */
  dropCopies(extents: Extents): void {
    this.#extents = subtract(this.#extents, intersect(this.#copied, extents));
    this.#copied = subtract(this.#copied, extents);
  }

  noteCopiesVerified(): void {
    this.#copied = [];
  }

  hash(algorithms: readonly Algorithm[], start = 0): FileHash {
    return new FileHash(this.file.layout, algorithms, start);
  }

  checkpoint(): Promise<void> {
    const isUnwanted = (): boolean => this.transient;
    const save = async (): Promise<void> => {
      const row = this.toRow();
      if (this.#sealed || isUnwanted() || row.extents === this.#saved) return;
      await this.file.sync();
      // It may have been purged meanwhile.
      if (isUnwanted()) return;
      this.index.files.save(row);
      this.#saved = row.extents;
    };
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return (this.#saving = this.#saving.then(save, save));
  }

  /** Ends checkpoints, for a partial that is about to become a blob or be removed. */
  async seal(): Promise<void> {
    this.#sealed = true;
    await this.checkpoint();
  }

  /** Its bytes count as a blob's from now on. */
  noteStored(): void {
    this.#saved = this.#extents;
  }

  toRow(): PartialRow {
    return {
      id: this.id,
      size: this.size,
      held: this.heldBytes,
      extents: this.#extents,
      copied: this.#copied.length > 0 ? this.#copied : undefined,
      volumes: [...this.file.layout.volumes],
      identity: this.identity,
      version: this.version,
      private: this.private,
      pinned: this.index.files.get(this.id)?.pinned ?? false,
      usedAt: this.index.now(),
    };
  }
}
