import { basename, dirname, relative, resolve } from 'node:path';
import { SemelError } from '../../errors.js';
import { isHidden, safeSegment, visiblePath } from '../../formats/file-name.js';
import type { FetchRequest, FileResult, FileSpec, LeasedBlob } from '../../protocol/fetch.js';
import { blankResult, namesItsFile, provisionalName } from '../../protocol/files.js';
import { openOutput, OutputFile, type Written } from '../output/output-file.js';
import { assertWritable, confinedDirectory, confinedPath, typedPlace } from '../output/paths.js';
import type { Evictor } from '../output/room.js';
import type { Sink } from '../output/sink.js';
import type { Item } from './items.js';
import type { Found, Progress, Receiver } from './request-file.js';

/** Only a large file is slow to copy, and a long download should not take twice its room all along. */
const HEAD_START = { size: 32 * 1024 * 1024, msLeft: 30_000 };

export interface OutputOptions {
  /** `-o` */
  output?: string | Sink;
  /** `-d` */
  directory: string;
  force: boolean;
  dryRun: boolean;
  /** Name a file after the last redirect's URL. */
  trustServerNames?: boolean;
  /** Give a file the server's `Last-Modified` as its date. */
  remoteTime?: boolean;
}

/** The SHA-256 of what a URL gave the last time, if the cache still knows. */
export type LastVersion = (url: string) => Promise<string | null>;

/** Where one fetched file goes. Its name may change once the daemon has found the file. */
export interface Destination extends Receiver {
  readonly name: string | null;
  readonly path: string | null;
  /** Checks what can be checked before the transfer, and says what to ask the daemon for. */
  prepare(lastVersion: LastVersion): Promise<Pick<FetchRequest, 'deliver' | 'localCopy' | 'save'>>;
  finish(result: FileResult, blob: LeasedBlob | undefined): Promise<FileResult>;
  close(): Promise<void>;
}

/** Where the files of one batch go. */
export class Destinations {
  private readonly written: Written = new Map();

  constructor(
    readonly options: OutputOptions,
    private readonly daemon: Evictor,
  ) {}

  of({ spec, directory, listedAt }: Item): Destination {
    const { options, written, daemon } = this;
    if (options.output === undefined) {
      const inside = directory
        ? confinedDirectory(directory, options.directory)
        : options.directory;
      const destination = new FileDestination(
        spec,
        { ...options, directory: inside },
        written,
        daemon,
      );
      const isTyped = listedAt === undefined && spec.url !== undefined;
      if (!isTyped && !options.force) assertVisible(relative(options.directory, destination.path));
      return destination;
    }
    const place = typedPlace(options.output, options.directory);
    if (place.type === 'file')
      return new FileDestination(spec, options, written, daemon, place.path);
    const path = place.type === 'special' ? place.path : null;
    return streamDestination(openOutput(place, daemon), path, options);
  }
}

/** A list or a Metalink may come from anyone, and a dot file such as .profile is often run. */
function assertVisible(path: string): void {
  if (!isHidden(path)) return;
  throw new SemelError('file-exists', `a list or Metalink may not write the dot file ${path}`, {
    hint: 'If you trust it, add --force.',
  });
}

function streamDestination(sink: Sink, path: string | null, options: OutputOptions): Destination {
  const deliver = options.dryRun ? 'none' : 'stream';
  return {
    name: path && basename(path),
    path,
    prepare: () => Promise.resolve({ deliver, save: { force: options.force } }),
    write: (bytes) => sink.write(bytes),
    async finish(result) {
      if (!options.dryRun) await sink.commit();
      return result;
    },
    close: () => sink.close(),
  };
}

class FileDestination implements Destination {
  name: string;
  private file: OutputFile;
  private started = false;
  private modifiedAt: number | undefined;
  private readonly askedAt = performance.now();

  constructor(
    private readonly spec: FileSpec,
    private readonly options: OutputOptions,
    private readonly written: Written,
    private readonly daemon: Evictor,
    private readonly typedPath?: string,
  ) {
    this.name = typedPath === undefined ? provisionalName(spec) : basename(typedPath);
    // A file's name at the end of a URL was typed by the user too; a Metalink's name was not.
    const isTyped = spec.name === undefined && spec.url !== undefined && namesItsFile(spec.url);
    this.file =
      typedPath === undefined
        ? this.fileNamed(this.name, isTyped)
        : new OutputFile(typedPath, true, written, daemon);
  }

  get path(): string {
    return this.file.path;
  }

  private get nameIsSettled(): boolean {
    return this.typedPath !== undefined || this.spec.name !== undefined;
  }

  async prepare(lastVersion: LastVersion): ReturnType<Destination['prepare']> {
    const { spec, options, file } = this;
    const save = { name: this.nameIsSettled ? this.name : undefined, force: options.force };
    if (options.dryRun) {
      // Without a directory a dry run is often only a question, asked from anywhere.
      if (options.directory !== '.' && !file.exists) assertWritable(dirname(file.path));
      return { deliver: 'none', save };
    }
    // Any of a Metalink's alternates would do, so the content is not known yet.
    if (this.nameIsSettled) await file.check(blankResult(spec.alternates?.length ? {} : spec));
    else if (!file.exists) assertWritable(resolve(options.directory));
    if (!file.exists) return { deliver: 'file', save };
    if (!this.nameIsSettled && spec.url !== undefined && !namesItsFile(spec.url)) {
      file.predecessor = await lastVersion(spec.url);
    }
    return { deliver: 'file', localCopy: file.path, save };
  }

  async found(found: Found): Promise<void> {
    if (this.options.remoteTime) this.modifiedAt = found.modifiedAt;
    const chosen =
      found.name ??
      (this.options.trustServerNames ? safeSegment(found.finalName ?? '') : undefined);
    const name = chosen && chosen !== this.name ? visiblePath(chosen) : this.name;
    if (name !== this.name && !this.nameIsSettled && !this.started) {
      await this.file.close();
      this.file = this.fileNamed(name, false);
      this.name = name;
    }
    if (!this.options.dryRun) await this.file.check(found);
  }

  progress({ size, heldBytes, networkBytes, sharedBytes, draft }: Progress): void {
    if (!draft || size === null || size < HEAD_START.size) return;
    const msLeft =
      ((size - heldBytes) / (networkBytes + sharedBytes)) * (performance.now() - this.askedAt);
    if (heldBytes === size || msLeft < HEAD_START.msLeft) this.file.copyAhead(draft);
  }

  write(bytes: Buffer): Promise<void> {
    this.started = true;
    return this.file.write(bytes);
  }

  async finish(result: FileResult, blob: LeasedBlob | undefined): Promise<FileResult> {
    if (this.options.dryRun) return result;
    await this.file.commit(result, blob);
    if (this.modifiedAt !== undefined) this.file.setDate(new Date(this.modifiedAt));
    return result;
  }

  close(): Promise<void> {
    return this.file.close();
  }

  private fileNamed(name: string, typed: boolean): OutputFile {
    return new OutputFile(
      confinedPath(name, this.options.directory),
      typed || this.options.force,
      this.written,
      this.daemon,
    );
  }
}
