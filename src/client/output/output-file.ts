import { lstatSync, utimesSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { diskError, SemelError } from '../../errors.js';
import type { Draft, LeasedBlob } from '../../protocol/fetch.js';
import { sha256OfFile } from '../input.js';
import { AtomicFile } from './atomic-file.js';
import { HeadStart } from './head-start.js';
import { areOneName, foldName } from './name-clashes.js';
import { assertWritable, isDirectory, type Place } from './paths.js';
import type { Evictor } from './room.js';
import { SpecialFile, type Sink } from './sink.js';

/** What is known so far of a file's content. */
export interface Content {
  size: number | null;
  sha256: string | null;
}

/** What a batch has put where, by `foldName`, so that two files of one name cannot overwrite each other. */
export type Written = Map<string, { path: string; sha256: string | null }[]>;

/** A regular file that is to be written, and the rules for replacing what is already at its path. */
export class OutputFile {
  private readonly file: AtomicFile;
  /** The SHA-256 of an older version of the same file, which may be replaced in any case. */
  predecessor: string | null = null;
  private headStart: HeadStart | undefined;
  private hashed: { identity: string; sha256: string | undefined } | undefined;
  /** The last lstat of the path. It is taken before the transfer, and again before the rename. */
  private seen: { stats: Stats | undefined } | undefined;

  constructor(
    readonly path: string,
    private readonly mayReplace: boolean,
    private readonly written: Written,
    daemon: Evictor,
  ) {
    this.file = new AtomicFile(path, daemon, () => this.occupant());
  }

  /** Whether a regular file is there. */
  get exists(): boolean {
    return this.occupant()?.isFile() ?? false;
  }

  /** Throws if it is already clear that `content` cannot be put here. */
  async check(content: Content): Promise<void> {
    const occupant = this.occupant();
    if (occupant?.isDirectory()) throw isDirectory(this.path);
    if (!occupant) assertWritable(dirname(this.path));
    if (!occupant || (occupant.isFile() && !(await this.differs(occupant, content)))) return;
    if (!(await this.isReplaceable(occupant))) {
      throw new SemelError('file-exists', `${this.path} exists and is a different file`, {
        hint: 'Replace it with --force, or choose another name with -o or directory with -d.',
      });
    }
    assertWritable(dirname(this.path));
  }

  write(bytes: Buffer): Promise<void> {
    return this.file.write(bytes);
  }

  copyAhead(draft: Draft): void {
    this.headStart ??= new HeadStart(this.path, draft);
    this.headStart.follow(draft);
  }

  /** Puts the blob, or else what was written, in place. An identical file is left alone. */
  async commit(content: Content, blob?: LeasedBlob): Promise<void> {
    this.reserve(content);
    this.seen = undefined;
    await this.check(content);
    const occupant = this.occupant();
    if (occupant?.isFile() && content.sha256 && !(await this.differs(occupant, content))) return;
    const copy = blob && (await this.headStart?.finish(blob, content.size ?? 0));
    if (blob && !copy) await this.file.copyFrom(blob.path, content.size ?? 0);
    // Something may have appeared during the copy.
    if (blob) this.seen = undefined;
    if (blob && !this.mayReplace) await this.check(content);
    await (copy ?? this.file).commit();
  }

  setDate(date: Date): void {
    try {
      utimesSync(this.path, date, date);
    } catch (error) {
      throw diskError(`set the date of ${this.path}`, error);
    }
  }

  async close(): Promise<void> {
    await this.headStart?.close();
    await this.file.close();
  }

  private async isReplaceable(occupant: Stats): Promise<boolean> {
    if (this.mayReplace) return occupant.isFile() || occupant.isSymbolicLink();
    if (this.predecessor === null || !occupant.isFile()) return false;
    return !(await this.differs(occupant, { size: null, sha256: this.predecessor }));
  }

  private reserve({ sha256 }: Content): void {
    const { path, written } = this;
    const alike = written.get(foldName(path)) ?? [];
    const clash = alike.find((one) => one.sha256 !== sha256 && areOneName(path, one.path));
    if (clash) {
      const why = clash.path === path ? '' : `, which this disk does not tell from ${clash.path}`;
      throw new SemelError('file-exists', `two different files would both be ${path}${why}`, {
        hint: 'Fetch this one by itself, with -o or -d; it is in the cache now.',
      });
    }
    if (!alike.some((one) => one.path === path))
      written.set(foldName(path), [...alike, { path, sha256 }]);
  }

  private async differs(occupant: Stats, { size, sha256 }: Content): Promise<boolean> {
    if (size !== null && size !== occupant.size) return true;
    if (sha256 === null) return false;
    const identity = `${occupant.ino}:${occupant.size}:${occupant.ctimeMs}`;
    if (this.hashed?.identity !== identity) {
      // A file that cannot be read counts as different.
      this.hashed = { identity, sha256: await sha256OfFile(this.path).catch(() => undefined) };
    }
    return this.hashed.sha256 !== sha256;
  }

  private occupant(): Stats | undefined {
    try {
      return (this.seen ??= { stats: lstatSync(this.path, { throwIfNoEntry: false }) }).stats;
    } catch (error) {
      throw diskError(`write ${this.path}`, error);
    }
  }
}

/** Fails now, and not after the transfer, if the place cannot be written. */
export function openOutput(place: Place, daemon: Evictor): Sink {
  if (place.type === 'stream') return place.sink;
  if (place.type === 'special') return new SpecialFile(place.path);
  assertWritable(dirname(place.path));
  return new AtomicFile(place.path, daemon);
}
