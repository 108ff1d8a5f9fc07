import { constants } from 'node:fs';
import { mkdir, open, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { diskError, systemCode } from '../../errors.js';
import { byteLength, sliceChunks, type Chunks } from '../../http/chunks.js';
import type { Span } from '../../http/extents.js';
import type { Layout } from './layout.js';

/** Reads and writes a layout as if it were one file. Its files stay readable when they are renamed. */
export class StripedFile {
  readonly layout: Layout;
  readonly #writable: boolean;
  readonly #handles = new Map<string, Promise<FileHandle>>();

  constructor(layout: Layout, access: 'read' | 'write') {
    this.layout = layout;
    this.#writable = access === 'write';
  }

  async read(span: Span): Promise<Buffer> {
    const buffer = Buffer.allocUnsafe(span.end - span.start);
    try {
      for (const { path, start, end } of this.layout.segments(span)) {
        const handle = await this.#open(path);
        const { bytesRead } = await handle.read(buffer, start - span.start, end - start, start);
        if (bytesRead < end - start) throw new Error('the file is shorter than the index says');
      }
    } catch (error) {
      throw diskError('read from the cache', error);
    }
    return buffer;
  }

  async write(offset: number, chunks: Chunks): Promise<void> {
    const span = { start: offset, end: offset + byteLength(chunks) };
    try {
      for (const { path, start, end } of this.layout.segments(span)) {
        const handle = await this.#open(path);
        // A nearly full disk takes what fits, and reports the error only on the next write.
        for (let position = start; position < end;) {
          const rest = sliceChunks(chunks, position - offset, end - offset);
          position += (await handle.writev(rest, position)).bytesWritten;
        }
      }
    } catch (error) {
      throw diskError('write to the cache', error);
    }
  }

  /** Runs `work` on the file of each of these volumes, creating those that nothing was written to. */
  async each(volumes: readonly string[], work: (file: FileHandle) => Promise<void>): Promise<void> {
    try {
      await Promise.all(
        volumes.map(async (volume) => work(await this.#open(this.layout.pathOn(volume)))),
      );
    } catch (error) {
      throw diskError('write to the cache', error);
    }
  }

  async sync(): Promise<void> {
    try {
      await Promise.all([...this.#handles.values()].map(async (file) => (await file).datasync()));
    } catch (error) {
      throw diskError('write to the cache', error);
    }
  }

  async close(): Promise<void> {
    const handles = [...this.#handles.values()];
    this.#handles.clear();
    await Promise.allSettled(handles.map(async (file) => (await file).close()));
  }

  #open(path: string): Promise<FileHandle> {
    let handle = this.#handles.get(path);
    if (!handle) {
      handle = this.#writable ? openOrCreate(path) : open(path, 'r');
      this.#handles.set(path, handle);
      handle.catch(() => this.#handles.delete(path));
    }
    return handle;
  }
}

async function openOrCreate(path: string): Promise<FileHandle> {
  const flags = constants.O_RDWR | constants.O_CREAT;
  try {
    return await open(path, flags, 0o600);
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw error;
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    return open(path, flags, 0o600);
  }
}
