import { constants, rmSync } from 'node:fs';
import { chmod, copyFile, mkdir, open, rename, rm, type FileHandle } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { diskError } from '../../errors.js';
import type { Sink } from './sink.js';

const unfinished = new Set<string>();
process.once('exit', () => {
  for (const path of unfinished) rmSync(path, { force: true });
});

/** Hidden, and short: the final name may be as long as a name can be. */
export function temporaryPath(directory: string): string {
  return join(directory, `.semel-${process.pid}-${Math.random().toString(36).slice(2, 10)}.part`);
}

/** A file that appears under its name whole or not at all. */
export class AtomicFile implements Sink {
  private readonly temporary: string;
  private handle: FileHandle | undefined;

  constructor(private readonly path: string) {
    this.temporary = temporaryPath(dirname(path));
  }

  write(bytes: Buffer): Promise<void> {
    return this.attempt((handle) => handle.writeFile(bytes));
  }

  /** A reflink where the file system can, else a copy. A hard link would let an edit reach the store. */
  copyFrom(source: string): Promise<void> {
    return this.attempt(async (handle) => {
      // The copy takes the blob's read-only mode; the new file had the one that the umask gives.
      const { mode } = await handle.stat();
      await copyFile(source, this.temporary, constants.COPYFILE_FICLONE);
      await chmod(this.temporary, mode);
    });
  }

  commit(): Promise<void> {
    return this.attempt(async (handle) => {
      await handle.close();
      await rename(this.temporary, this.path);
      unfinished.delete(this.temporary);
    });
  }

  async close(): Promise<void> {
    await this.handle?.close().catch(() => undefined);
    if (unfinished.delete(this.temporary)) await rm(this.temporary, { force: true });
  }

  private async attempt(step: (handle: FileHandle) => Promise<void>): Promise<void> {
    try {
      if (!this.handle) {
        await mkdir(dirname(this.path), { recursive: true });
        this.handle = await open(this.temporary, 'wx');
        unfinished.add(this.temporary);
      }
      await step(this.handle);
    } catch (error) {
      throw diskError(`write ${this.path}`, error);
    }
  }
}
