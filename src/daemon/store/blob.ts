import type { Algorithm, Digest } from '../../formats/description.js';
import { cutAtMultiples, type Span } from '../../http/extents.js';
import { FileHash } from './file-hash.js';
import type { BlobRow } from './files.js';
import type { HashThread } from './hash-thread.js';
import type { Layout } from './layout.js';
import { StripedFile } from './striped-file.js';

export const READ_SIZE = 256 * 1024;

export interface BlobKeeper {
  hashThread: HashThread;
  release(blob: Blob): void;
}

/** A lease on complete bytes: they stay on disk until `release`. */
export class Blob {
  readonly sha256: string;
  readonly size: number;
  readonly private: boolean;
  readonly #layout: Layout;
  #keeper: BlobKeeper | undefined;
  readonly #hashThread: HashThread;

  constructor(row: BlobRow, layout: Layout, keeper: BlobKeeper) {
    this.sha256 = row.id;
    this.size = row.size;
    this.private = row.private;
    this.#layout = layout;
    this.#keeper = keeper;
    this.#hashThread = keeper.hashThread;
  }

  /** The plain file that has all the bytes, unless they are striped over several volumes. */
  get path(): string | undefined {
    const [volume, ...others] = this.#layout.volumesUsed(this.size);
    return volume !== undefined && others.length === 0 ? this.#layout.pathOn(volume) : undefined;
  }

  async *read({ start, end }: Span): AsyncGenerator<Buffer> {
    const file = new StripedFile(this.#layout, 'read');
    try {
      for (const span of cutAtMultiples({ start, end: Math.min(end, this.size) }, READ_SIZE)) {
        yield await file.read(span);
      }
    } finally {
      await file.close();
    }
  }

  hash(algorithms: readonly Algorithm[]): Promise<Digest[]> {
    return new FileHash(this.#hashThread, this.#layout, algorithms).finish(this.size);
  }

  release(): void {
    const keeper = this.#keeper;
    this.#keeper = undefined;
    keeper?.release(this);
  }
}
