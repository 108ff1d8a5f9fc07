import { sliceChunks, type Chunks } from '../../../http/chunks.js';
import { type Extents, type Span } from '../../../http/extents.js';
import type { Blob } from '../../store/files/blob.js';
import type { Body } from '../../messages/answer.js';

/** A body that is all there. It takes over the blob's lease. */
export class BlobBody implements Body {
  constructor(readonly blob: Blob) {}

  get size(): number {
    return this.blob.size;
  }

  get held(): Extents {
    return this.size > 0 ? [{ start: 0, end: this.size }] : [];
  }

  read(span: Span, buffer?: Buffer): AsyncGenerator<Buffer> {
    return this.blob.read(span, buffer);
  }

  whole(): Promise<Blob> {
    return Promise.resolve(this.blob);
  }

  settled(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    this.blob.release();
    return Promise.resolve();
  }
}

/**
 * A small body that has just been stored. It is served from the buffers that it arrived in, so that
 * it pushes nothing out of the memory cache.
 */
export class ArrivedBody extends BlobBody {
  readonly #bytes: Chunks;

  constructor(blob: Blob, bytes: Chunks) {
    super(blob);
    this.#bytes = bytes;
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- every other body has to wait
  override async *read({ start, end }: Span): AsyncGenerator<Buffer> {
    yield* sliceChunks(this.#bytes, start, end);
  }
}
