import {
  appendFileSync,
  chmodSync,
  constants,
  existsSync,
  linkSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { copyFile, open } from 'node:fs/promises';
import { dirname, join, posix } from 'node:path';
import * as v from 'valibot';
import { diskError, systemCode } from '../../errors.js';
import type { Digest } from '../../formats/description.js';
import { makeDirectory } from '../../protocol/locations.js';
import { runBatch } from '../batch.js';
import { writeAtomically } from '../output/atomic-file.js';
import { withRoom, type Evictor, type Need } from '../output/room.js';
import type { Journal } from './journal.js';
import { lineOf, readRecords, writeRecords } from './records.js';
import type { Tree } from './tree.js';

/** The file system joins concurrent flushes into one commit. */
const FLUSHES_AT_ONCE = 16;

/** Without a staged file, the path is removed. */
const stepSchema = v.object({
  path: v.string(),
  staged: v.optional(v.pipe(v.string(), v.regex(/(^|\/)\d+$/))),
});
const mountSchema = v.object({ mount: v.string() });
type Step = v.InferOutput<typeof stepSchema>;

/** A whole file that has no name in the tree yet. */
export interface Staged {
  path: string;
  staged: string;
  digest: Digest;
}

/** Where files are written before they get their names, and the switch from one generation to the next. */
export class Staging {
  readonly #tree: Tree;
  readonly #journal: Journal;
  readonly #daemon: Evictor;
  /** Lists the other disks that have staged files, for the run after a crash. */
  readonly #mountsPath: string;
  readonly #mounts = new Set<string>();
  readonly #stepsPath: string;
  readonly #unflushed = new Set<string>();
  /** Staged files that the daemon has flushed already. */
  readonly #linked = new Set<string>();
  #count = 0;
  /** What the umask leaves of a new file's mode. */
  #fileMode = 0o644;

  constructor(tree: Tree, journal: Journal, daemon: Evictor) {
    this.#daemon = daemon;
    this.#tree = tree;
    this.#journal = journal;
    this.#mountsPath = tree.statePath('mounts');
    this.#stepsPath = tree.statePath('switch');
  }

  /** Finishes a switch that a crash interrupted, and removes any other staged files. */
  async recover(): Promise<void> {
    await this.#take([...readRecords(this.#stepsPath, stepSchema)]);
    this.close();
  }

  /** What an unfinished switch still needs is left for the next run. */
  close(): void {
    if (existsSync(this.#stepsPath)) return;
    for (const { mount } of [...readRecords(this.#mountsPath, mountSchema), { mount: '.' }]) {
      rmSync(this.#tree.stagingPath(mount), { recursive: true, force: true });
    }
    rmSync(this.#mountsPath, { force: true });
  }

  /** A name for a file that is yet to be written, on the disk of its `path`. */
  reserve(path: string): string {
    const mount = this.#tree.mountOf(path);
    if (!this.#mounts.has(mount)) {
      const directory = this.#tree.stagingPath(mount);
      try {
        if (mount !== '.') appendFileSync(this.#mountsPath, lineOf({ mount }));
        rmSync(directory, { recursive: true, force: true });
        makeDirectory(directory);
        this.#fileMode = statSync(directory).mode & 0o666;
      } catch (error) {
        throw diskError(`write in ${directory}`, error);
      }
      this.#mounts.add(mount);
    }
    return posix.join(mount, String((this.#count += 1)));
  }

  placeOf(staged: string): string {
    return join(this.#tree.stagingPath(posix.dirname(staged)), posix.basename(staged));
  }

  /** Nobody reads a staged file before it is whole, so it is written in place. */
  append(staged: string, bytes: Buffer, start: number): Promise<void> {
    return this.#write(staged, { bytes: bytes.length }, (place, isRetry) => {
      const written = isRetry && existsSync(place) ? statSync(place).size - start : 0;
      appendFileSync(place, bytes.subarray(written));
    });
  }

  /** A reflink where the file system can, else a copy. Either would take the mode of its source. */
  copyInto(staged: string, source: string, size: number): Promise<void> {
    return this.#write(staged, { bytes: size, source }, async (place) => {
      await copyFile(source, place, constants.COPYFILE_FICLONE);
      chmodSync(place, this.#fileMode);
    });
  }

  /**
   * Gives a blob a second name, so that it is written once and takes its room once. It stays read-only,
   * and outlives the cache. False if the tree is on another disk. Names share their mode and any edit,
   * so a private blob is never linked, nor one that another tree has.
   */
  linkBlob(staged: string, blob: string): boolean {
    try {
      const { mode, nlink } = statSync(blob);
      if (nlink > 1 || (mode & this.#fileMode & 0o444) !== 0o444) return false;
      linkSync(blob, this.placeOf(staged));
    } catch {
      return false;
    }
    this.#linked.add(staged);
    return true;
  }

  makeReadOnly(staged: string): void {
    try {
      chmodSync(this.placeOf(staged), this.#fileMode & 0o444);
    } catch (error) {
      throw diskError(`write in ${this.#tree.directory}`, error);
    }
  }

  /** Stages for `path` a second name of the file at `place`; a copy where there are no hard links. */
  async duplicate(place: string, path: string): Promise<string> {
    const staged = this.reserve(path);
    try {
      linkSync(place, this.placeOf(staged));
    } catch {
      await this.copyInto(staged, place, statSync(place).size);
    }
    return staged;
  }

  /** Gives a file its name now. No index that a reader can see may list that name with other bytes. */
  async place(file: Staged): Promise<void> {
    const { path, staged } = file;
    this.#note(file);
    const isRenamed = this.#rename(path, staged);
    if (!isRenamed) await this.#copyAcross(path, staged);
    const place = this.#tree.placeOf(path);
    if (!this.#linked.delete(staged) || !isRenamed) this.#unflushed.add(place);
    this.#unflushed.add(dirname(place));
  }

  /** Takes all the steps, in their order and at once. Whatever they rely on reaches the disk first. */
  async switchOver(steps: (Staged | { path: string })[]): Promise<void> {
    if (steps.length === 0) return;
    const waiting = steps.filter((step) => 'staged' in step);
    const staged = waiting.map((file) => this.placeOf(file.staged));
    await flush([...this.#unflushed, ...staged, ...new Set(staged.map(dirname))]);
    this.#unflushed.clear();
    for (const file of waiting) this.#note(file);
    await writeRecords(this.#stepsPath, steps);
    await this.#take(steps);
  }

  async #write(
    staged: string,
    need: Omit<Need, 'directory'>,
    write: (place: string, isRetry: boolean) => Promise<void> | void,
  ): Promise<void> {
    const place = this.placeOf(staged);
    try {
      await withRoom(this.#daemon, { ...need, directory: dirname(place) }, (isRetry) =>
        write(place, isRetry),
      );
    } catch (error) {
      throw diskError(`write in ${this.#tree.directory}`, error);
    }
  }

  #note({ path, staged, digest }: Staged): void {
    this.#journal.noteWritten(path, digest, statSync(this.placeOf(staged)));
  }

  async #take(steps: Step[]): Promise<void> {
    for (const { path, staged } of steps) {
      if (staged === undefined) this.#tree.remove(path);
      else if (!existsSync(this.placeOf(staged))) continue;
      else if (!this.#rename(path, staged)) await this.#copyAcross(path, staged);
    }
    rmSync(this.#stepsPath, { force: true });
  }

  /** False across a bind mount, which looks like the same disk until then. */
  #rename(path: string, staged: string): boolean {
    const place = this.#tree.placeOf(path);
    try {
      if (!existsSync(dirname(place))) makeDirectory(dirname(place));
      renameSync(this.placeOf(staged), place);
      return true;
    } catch (error) {
      if (systemCode(error) === 'EXDEV') return false;
      throw diskError(`write ${place}`, error);
    }
  }

  async #copyAcross(path: string, staged: string): Promise<void> {
    const place = this.#tree.placeOf(path);
    const source = this.placeOf(staged);
    await writeAtomically(
      place,
      (file) => file.copyFrom(source, statSync(source).size),
      this.#daemon,
    );
    rmSync(source);
    const entry = this.#journal.get(path);
    if (entry) this.#journal.noteWritten(path, entry.digest, statSync(place));
  }
}

async function flush(paths: string[]): Promise<void> {
  const flushed = runBatch(paths, FLUSHES_AT_ONCE, async (path) => {
    const handle = await open(path, 'r');
    await handle.sync().finally(() => handle.close());
    return { items: [] };
  });
  await flushed.next().catch((error: unknown) => {
    throw diskError('write the tree to its disk', error);
  });
}
