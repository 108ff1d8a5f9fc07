import type { Algorithm, Digest } from '../../../formats/description.js';
import { Hashes } from '../../../formats/hashes.js';
import { cutAtMultiples, type Span } from '../../../http/extents.js';
import type { BlobRow } from '../index/files.js';
import { FileHash } from './file-hash.js';
import { readIfThere } from './file-system.js';
import type { Layout, Segment } from './layout.js';
import { StripedFile } from './striped-file.js';

export const READ_SIZE = 256 * 1024;

/** Blobs up to this size lie in packs and are read in one go, and the most used stay in memory. */
export const SMALL_SIZE = 64 * 1024;

/** What a blob needs of the store. */
export interface BlobOwner {
  layoutOf(row: BlobRow): Layout;
  /** Undefined if they are damaged. */
  smallBytes(row: BlobRow): Buffer | undefined;
  release(sha256: string): void;
}

/** A lease on complete bytes: they cannot be evicted until `release`. */
export class Blob {
  readonly sha256: string;
  readonly size: number;
  readonly private: boolean;
  #bytes: Buffer | undefined;
  #isReleased = false;

  constructor(
    private readonly row: BlobRow,
    private readonly store: BlobOwner,
    bytes?: Buffer,
  ) {
    this.sha256 = row.id;
    this.size = row.size;
    this.private = row.private;
    this.#bytes = bytes;
  }

  /** Undefined if the blob is in a pack, or striped over several volumes. */
  get path(): string | undefined {
    return this.row.pack ? undefined : this.#layout.plainPath(this.size);
  }

  /** For a reader on another thread. */
  get content(): Uint8Array | Segment[] {
    return this.smallBytes ?? this.segments;
  }

  /** Only for a blob that is not in a pack. */
  get segments(): Segment[] {
    return this.#layout.segments({ start: 0, end: this.size });
  }

  /** All of a small blob, unless it is damaged. The buffer is shared, and must not be changed. */
  get smallBytes(): Buffer | undefined {
    return this.size > SMALL_SIZE ? undefined : (this.#bytes ??= this.store.smallBytes(this.row));
  }

  get #layout(): Layout {
    return this.store.layoutOf(this.row);
  }

  async *read({ start, end }: Span, buffer?: Buffer): AsyncGenerator<Buffer> {
    const span = { start, end: Math.min(end, this.size) };
    const whole = this.smallBytes ?? (this.size <= READ_SIZE ? readIfThere(this.path) : undefined);
    if (whole && whole.length >= this.size) {
      if (span.start < span.end) yield whole.subarray(span.start, span.end);
      return;
    }
    const file = new StripedFile(this.#layout, 'read');
    try {
      for (const part of cutAtMultiples(span, buffer?.length ?? READ_SIZE))
        yield await file.read(part, buffer);
    } finally {
      await file.close();
    }
  }

  hash(algorithms: readonly Algorithm[]): Promise<Digest[]> {
    const bytes = this.row.pack ? this.smallBytes : undefined;
    if (!bytes) return new FileHash(this.#layout, algorithms).finish(this.size);
    const hashes = new Hashes(algorithms);
    hashes.update(bytes);
    return Promise.resolve(hashes.digests());
  }

  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    this.store.release(this.sha256);
  }
}
