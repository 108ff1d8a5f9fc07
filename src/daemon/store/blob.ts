import type { Algorithm, Digest } from '../../formats/description.js';
import { cutAtMultiples, type Span } from '../../http/extents.js';
import { FileHash } from './file-hash.js';
import type { BlobRow } from './files.js';
import type { Layout, Segment } from './layout.js';
import { StripedFile } from './striped-file.js';

export const READ_SIZE = 256 * 1024;

/** A lease on complete bytes: they stay on disk until `release`. */
export class Blob {
  readonly sha256: string;
  readonly size: number;
  readonly private: boolean;
  readonly #layout: Layout;
  #onRelease: (() => void) | undefined;

  constructor(row: BlobRow, layout: Layout, onRelease: () => void) {
    this.sha256 = row.id;
    this.size = row.size;
    this.private = row.private;
    this.#layout = layout;
    this.#onRelease = onRelease;
  }

  /** The plain file that has all the bytes, unless they are striped over several volumes. */
  get path(): string | undefined {
    const [volume, ...others] = this.#layout.volumesUsed(this.size);
    return volume !== undefined && others.length === 0 ? this.#layout.pathOn(volume) : undefined;
  }

  /** For a reader on another thread. */
  get segments(): Segment[] {
    return this.#layout.segments({ start: 0, end: this.size });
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
    return new FileHash(this.#layout, algorithms).finish(this.size);
  }

  release(): void {
    const onRelease = this.#onRelease;
    this.#onRelease = undefined;
    onRelease?.();
  }
}
