import { lstatSync, readdirSync, rmdirSync, rmSync, statSync, type Stats } from 'node:fs';
import { dirname, join, posix, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { diskError, hasCode, SemelError, systemCode } from '../../errors.js';
import { safeRelativePath } from '../../formats/file-name.js';
import { quoted } from '../../formats/printable.js';
import { makeDirectory } from '../../protocol/locations.js';
import { confinedPath } from '../output/paths.js';

/** Holds the lock, what semel wrote, and files that wait for their names. */
const STATE = '.semel';
/** Holds the files that wait for their names on a disk that is mounted inside the tree. */
const STAGING = '.semel-staging';
const OWN_PATH = /^\.semel(\/|$)|(^|\/)\.semel-staging(\/|$)/i;
const LOCK_RETRY_MS = 200;
const MAX_DIRECTORIES = 1000;

interface Disk {
  /** From the top of the tree, which is `.`. */
  mount: string;
  device?: number;
}

/** The directory of a mirrored repository. Every path in it is made here, and none leads out. */
export class Tree {
  readonly directory: string;
  /** The disk of each directory that was looked at lately. */
  readonly #disks = new Map<string, Disk>();

  constructor(directory: string) {
    this.directory = resolve(directory);
  }

  /** Where a path from an index goes. */
  placeOf(path: string): string {
    if (OWN_PATH.test(path)) {
      throw new SemelError('bad-input', `the repository lists ${quoted(path)}`, {
        hint: `semel keeps its own records in ${STATE}; leave the file out with --exclude.`,
      });
    }
    return this.#confine(path);
  }

  statePath(name: string): string {
    return this.#confine(`${STATE}/${name}`);
  }

  /** The directory of the tree at which the disk of this file is mounted, or else `.`. */
  mountOf(path: string): string {
    try {
      return this.#diskOf(posix.dirname(safeRelativePath(path))).mount;
    } catch (error) {
      throw diskError(`read ${join(this.directory, path)}`, error);
    }
  }

  /** Where files are written first, so that a rename can bring them to their places on that disk. */
  stagingPath(mount: string): string {
    return mount === '.' ? this.statePath('staging') : this.#confine(`${mount}/${STAGING}`);
  }

  /** Of a plain file. A symbolic link is never followed, and counts as nothing. */
  stat(path: string): Stats | undefined {
    try {
      const stats = lstatSync(this.placeOf(path), { throwIfNoEntry: false });
      return stats?.isFile() ? stats : undefined;
    } catch (error) {
      throw diskError(`read ${join(this.directory, path)}`, error);
    }
  }

  /** Removes a file, and the directories that it leaves empty. */
  remove(path: string): void {
    try {
      rmSync(this.placeOf(path), { force: true });
      for (let above = posix.dirname(path); above !== '.'; above = posix.dirname(above)) {
        rmdirSync(join(this.directory, above));
      }
    } catch (error) {
      if (['ENOTEMPTY', 'EEXIST', 'ENOTDIR', 'EBUSY'].includes(systemCode(error) ?? '')) return;
      throw diskError(`remove ${join(this.directory, path)}`, error);
    }
  }

  /** Waits for any other run in this tree. The kernel takes the lock back from one that is killed. */
  async lock(signal: AbortSignal, onWait: () => void): Promise<{ release(): void }> {
    const { tryFileLock } = await import('../../file-lock.js');
    const path = this.statePath('lock');
    try {
      makeDirectory(dirname(path));
      this.#checkState(dirname(path));
    } catch (error) {
      throw diskError(`write in ${this.directory}`, error);
    }
    for (let attempt = 0; ; attempt += 1) {
      const lock = tryFileLock(path);
      if (lock) return lock;
      if (attempt === 1) onWait();
      // At random, because two that try in the same instant can both lose.
      await sleep(LOCK_RETRY_MS * (0.5 + Math.random()));
      signal.throwIfAborted();
    }
  }

  #checkState(directory: string): void {
    const link = readdirSync(directory, { withFileTypes: true }).find((one) =>
      one.isSymbolicLink(),
    );
    if (!link) return;
    throw new SemelError('disk', `${join(directory, link.name)} is a symbolic link`, {
      hint: 'semel did not make it. Remove it.',
    });
  }

  #confine(path: string): string {
    this.mountOf(path);
    return join(this.directory, path);
  }

  /** Looks at each directory on the way once, from the top. */
  #diskOf(directory: string): Disk {
    const known = this.#disks.get(directory);
    if (known) return known;
    const above = directory === '.' ? undefined : this.#diskOf(posix.dirname(directory));
    const place = join(this.directory, directory);
    let stats = lstatSync(place, { throwIfNoEntry: false });
    if (stats?.isSymbolicLink()) {
      if (above) this.#checkLink(directory);
      stats = statSync(place, { throwIfNoEntry: false });
    }
    const isMounted = stats && above?.device !== undefined && stats.dev !== above.device;
    const disk = above && !isMounted ? above : { mount: directory, device: stats?.dev };
    if (this.#disks.size >= MAX_DIRECTORIES) this.#disks.clear();
    this.#disks.set(directory, disk);
    return disk;
  }

  #checkLink(directory: string): void {
    try {
      confinedPath(`${directory}/file`, this.directory);
    } catch (cause) {
      if (!hasCode(cause, 'disk')) throw cause;
      const problem = `${join(this.directory, directory)} is a symbolic link that leads out of the tree`;
      const hint = 'To keep part of a tree on another disk, mount that disk there.';
      throw new SemelError('disk', problem, { hint, cause });
    }
  }
}
