import { accessSync, constants, statfsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { diskError } from '../../../errors.js';
import { makeDirectory } from '../../../protocol/locations.js';
import { fragmentSizeOf, spaceOf, type DiskSpace } from './file-system.js';
import { HOME_VOLUME, Layout } from './layout.js';

type Kind = 'blobs' | 'partials' | 'packs';

/** The directories that hold blobs and partials. */
export class Volumes {
  readonly #fragmentSizes = new Map<string, number | undefined>();

  constructor(
    private readonly cacheDir: string,
    private readonly configured: () => readonly string[],
  ) {}

  /** The configured volumes that can be written to now; failing those, the cache directory. */
  usable(): string[] {
    const volumes = this.configured()
      .map((path) => (resolve(path) === resolve(this.cacheDir) ? HOME_VOLUME : path))
      .filter((volume) => this.#prepare(volume));
    return volumes.length > 0 ? volumes : [HOME_VOLUME];
  }

  /** Stripes go round the volumes, starting at the one that the file's random id picks. */
  chooseFor(id: string): string[] {
    const volumes = this.usable();
    const first = parseInt(id.slice(0, 8), 16) % volumes.length;
    return [...volumes.slice(first), ...volumes.slice(0, first)];
  }

  /** Hands the stripes of each lost volume to a usable one. */
  replaceLost(volumes: readonly string[], isLost: (volume: string) => boolean): string[] {
    const usable = this.usable();
    return volumes.map((volume, slot) =>
      isLost(volume) && !usable.includes(volume)
        ? (usable[slot % usable.length] ?? volume)
        : volume,
    );
  }

  layoutOf(file: { id: string; volumes: readonly string[] }): Layout {
    return new Layout(this.cacheDir, file.volumes, file.id);
  }

  /** The directories of one kind, on every volume in use. */
  directories(kind: Kind): { volume: string; path: string }[] {
    return [...new Set([HOME_VOLUME, ...this.usable()])].map((volume) => ({
      volume,
      path: this.directoryOn(volume, kind),
    }));
  }

  directoryOn(volume: string, kind: Kind): string {
    return resolve(this.cacheDir, volume, kind);
  }

  diskSpace(): DiskSpace[] {
    return this.usable().map((volume) => {
      const path = resolve(this.cacheDir, volume);
      return spaceOf(statfsSync(path), () => this.#fragmentSize(path));
    });
  }

  /** The volumes that share a disk with this directory, and what that disk has free. */
  onDiskOf(directory: string): { volumes: string[]; free: number } {
    try {
      const { dev } = statSync(directory);
      const { free } = spaceOf(statfsSync(directory), () => fragmentSizeOf(directory));
      const volumes = this.directories('partials')
        .filter(({ path }) => statSync(path, { throwIfNoEntry: false })?.dev === dev)
        .map(({ volume }) => volume);
      return { volumes, free };
    } catch (error) {
      throw diskError(`read ${directory}`, error);
    }
  }

  #fragmentSize(path: string): number | undefined {
    if (!this.#fragmentSizes.has(path)) this.#fragmentSizes.set(path, fragmentSizeOf(path));
    return this.#fragmentSizes.get(path);
  }

  #prepare(volume: string): boolean {
    try {
      const path = resolve(this.cacheDir, volume, 'partials');
      makeDirectory(path, 0o700);
      accessSync(path, constants.W_OK);
      return true;
    } catch {
      return false;
    }
  }
}
