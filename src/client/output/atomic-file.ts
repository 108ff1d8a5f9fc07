import {
  chmodSync,
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsync,
  lstatSync,
  openSync,
  renameSync,
  rmSync,
  writeFile,
  writeFileSync,
  type Stats,
} from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { diskError, orNothing, systemCode } from '../../errors.js';
import { makeDirectory } from '../../protocol/locations.js';
import { withRoom, type Evictor, type Need } from './room.js';
import type { Sink } from './sink.js';
import { removeLeftovers, temporaryPath } from './temporary-files.js';

/** Below this, a trip to the thread pool takes longer than the write. */
const DIRECT_WRITE_BYTES = 64 * 1024;
const writeAsync = promisify(writeFile);
const fsyncAsync = promisify(fsync);

const unfinished = new Set<string>();
process.once('exit', () => {
  for (const path of unfinished) rmSync(path, { force: true });
});

/** A file that appears under its name whole or not at all. One that it replaces passes on its mode. */
export class AtomicFile implements Sink {
  private readonly temporary: string;
  private descriptor: number | undefined;
  private size = 0;

  /** `occupant` tells what is at `path`. A caller that has just looked can spare this another look. */
  constructor(
    private readonly path: string,
    private readonly daemon?: Evictor,
    private readonly occupant = (): Stats | undefined => lstatSync(path, { throwIfNoEntry: false }),
  ) {
    removeLeftovers(dirname(path));
    this.temporary = temporaryPath(dirname(path));
  }

  write(bytes: Buffer): Promise<void> {
    const start = this.size;
    this.size += bytes.length;
    return this.attempt({ bytes: bytes.length }, async (descriptor, isRetry) => {
      const rest = isRetry ? bytes.subarray(fstatSync(descriptor).size - start) : bytes;
      if (rest.length <= DIRECT_WRITE_BYTES) writeFileSync(descriptor, rest);
      else await writeAsync(descriptor, rest);
    });
  }

  /** A reflink where the file system can, else a copy. A hard link would let an edit reach the store. */
  copyFrom(source: string, size: number): Promise<void> {
    return this.attempt({ bytes: size, source }, async (descriptor) => {
      // The copy takes the blob's read-only mode.
      const { mode } = fstatSync(descriptor);
      await copyFile(source, this.temporary, constants.COPYFILE_FICLONE).catch(
        async (error: unknown) => {
          // Node has removed the file, which takes its room for as long as it is open.
          await this.close();
          throw error;
        },
      );
      chmodSync(this.temporary, mode);
    });
  }

  commit(): Promise<void> {
    return this.attempt(undefined, async (descriptor) => {
      const replaced = this.replaced();
      if (replaced) {
        inherit(descriptor, replaced);
        // Else a power cut could leave neither the old bytes nor the new.
        await fsyncAsync(descriptor);
      }
      this.closeDescriptor();
      renameSync(this.temporary, this.path);
      unfinished.delete(this.temporary);
    });
  }

  close(): Promise<void> {
    if (unfinished.delete(this.temporary)) rmSync(this.temporary, { force: true });
    // These bytes are not wanted any more, so a failure to write them does not matter.
    orNothing(() => this.closeDescriptor());
    return Promise.resolve();
  }

  /**
   * A step that states the space it needs is retried once the cache has made room. A failed sync is
   * never retried.
   */
  private async attempt(
    need: Omit<Need, 'directory'> | undefined,
    step: (descriptor: number, isRetry: boolean) => Promise<void>,
  ): Promise<void> {
    const write = (isRetry: boolean): Promise<void> =>
      step((this.descriptor ??= this.create()), isRetry);
    try {
      if (!need) await write(false);
      else await withRoom(this.daemon, { ...need, directory: dirname(this.path) }, write);
    } catch (error) {
      throw diskError(`write ${this.path}`, error);
    }
  }

  private create(): number {
    // The successor of a private file must be private while it is being written, too.
    const mode = this.replaced() ? 0o600 : 0o666;
    let descriptor: number;
    try {
      descriptor = openSync(this.temporary, 'wx', mode);
    } catch (error) {
      if (systemCode(error) !== 'ENOENT') throw error;
      makeDirectory(dirname(this.path));
      descriptor = openSync(this.temporary, 'wx', mode);
    }
    unfinished.add(this.temporary);
    return descriptor;
  }

  private replaced(): Stats | undefined {
    const stats = this.occupant();
    return stats?.isFile() ? stats : undefined;
  }

  private closeDescriptor(): void {
    const { descriptor } = this;
    this.descriptor = undefined;
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** For a file that is written in one go. */
export async function writeAtomically(
  path: string,
  fill: (file: AtomicFile) => Promise<void>,
  daemon?: Evictor,
): Promise<void> {
  const file = new AtomicFile(path, daemon);
  try {
    await fill(file);
    await file.commit();
  } finally {
    await file.close();
  }
}

/** As much of owner, group and mode as this user and file system allow. New bytes never get setuid. */
function inherit(descriptor: number, { uid, gid, mode }: Stats): void {
  const steps = [
    () => fchownSync(descriptor, -1, gid),
    () => fchmodSync(descriptor, mode & 0o777),
    () => fchownSync(descriptor, uid, -1),
  ];
  for (const step of steps) {
    try {
      step();
    } catch (error) {
      if (!['EPERM', 'EINVAL', 'ENOTSUP', 'ENOSYS'].includes(systemCode(error) ?? '')) throw error;
    }
  }
}
