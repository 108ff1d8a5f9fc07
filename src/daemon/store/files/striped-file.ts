import { closeSync, constants, fdatasync, openSync, read, writev, writevSync } from 'node:fs';
import { promisify } from 'node:util';
import { diskError } from '../../../errors.js';
import { byteLength, sliceChunks, type Chunks } from '../../../http/chunks.js';
import type { Span } from '../../../http/extents.js';
import { inDirectoryOf, type Layout } from './layout.js';

/** Up to this size the thread pool costs more than the write, as it does for opening and closing. */
const DIRECT_WRITE_BYTES = 32 * 1024;

const [readAt, writeAt, flush] = [promisify(read), promisify(writev), promisify(fdatasync)];

/** Reads and writes a layout as if it were one file. Its files stay readable when they are renamed. */
export class StripedFile<Where extends Pick<Layout, 'segments'> = Layout> {
  readonly #writable: boolean;
  readonly #descriptors = new Map<string, number>();
  /** `close` waits for these, since the number of a closed descriptor may be reused for another file. */
  readonly #operations = new Set<Promise<unknown>>();

  constructor(
    readonly layout: Where,
    access: 'read' | 'write',
  ) {
    this.#writable = access === 'write';
  }

  /** `buffer` must be at least as long as the span. */
  read(span: Span, buffer: Buffer = Buffer.allocUnsafe(span.end - span.start)): Promise<Buffer> {
    return this.#operate('read from the cache', async () => {
      for (const { path, start, end } of this.layout.segments(span)) {
        const file = this.#open(path);
        const { bytesRead } = await readAt(file, buffer, start - span.start, end - start, start);
        if (bytesRead < end - start) throw new Error('the file is shorter than the index says');
      }
      return buffer.subarray(0, span.end - span.start);
    });
  }

  write(offset: number, chunks: Chunks): Promise<void> {
    const span = { start: offset, end: offset + byteLength(chunks) };
    return this.#operate('write to the cache', async () => {
      for (const { path, start, end } of this.layout.segments(span)) {
        const descriptor = this.#open(path);
        // A nearly full disk takes what fits, and reports the error only on the next write.
        for (let position = start; position < end;) {
          const rest = sliceChunks(chunks, position - offset, end - offset);
          position +=
            end - position <= DIRECT_WRITE_BYTES
              ? writevSync(descriptor, rest, position)
              : (await writeAt(descriptor, rest, position)).bytesWritten;
        }
      }
    });
  }

  /** Flushes what has been written. The files of `volumes` are created if nothing was. */
  sync(this: StripedFile, volumes: readonly string[] = []): Promise<void> {
    return this.#operate('write to the cache', async () => {
      for (const volume of volumes) this.#open(this.layout.pathOn(volume));
      for (const descriptor of this.#descriptors.values()) await flush(descriptor);
    });
  }

  async close(): Promise<void> {
    while (this.#operations.size > 0) await Promise.allSettled(this.#operations);
    const descriptors = [...this.#descriptors.values()];
    this.#descriptors.clear();
    for (const descriptor of descriptors) closeSync(descriptor);
  }

  async #operate<T>(action: string, work: () => Promise<T>): Promise<T> {
    const operation = work();
    this.#operations.add(operation);
    try {
      return await operation;
    } catch (error) {
      throw diskError(action, error);
    } finally {
      this.#operations.delete(operation);
    }
  }

  #open(path: string): number {
    const descriptor =
      this.#descriptors.get(path) ??
      (this.#writable
        ? inDirectoryOf(path, () => openSync(path, constants.O_RDWR | constants.O_CREAT, 0o600))
        : openSync(path, 'r'));
    this.#descriptors.set(path, descriptor);
    return descriptor;
  }
}
