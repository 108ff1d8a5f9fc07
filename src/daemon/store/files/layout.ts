import { chmodSync, renameSync, rmSync, statSync, truncateSync } from 'node:fs';
import { dirname } from 'node:path';
import { orNothing, systemCode } from '../../../errors.js';
import { cutAtMultiples, union, type Extents, type Span } from '../../../http/extents.js';
import { makeDirectory } from '../../../protocol/locations.js';
import type { Stamp, Stamps } from '../index/files.js';

export const STRIPE_SIZE = 8 * 1024 * 1024;

/** Stands for the cache directory, so that a cache can be moved. */
export const HOME_VOLUME = '.';

export interface Segment extends Span {
  path: string;
}

/**
 * Where the bytes of one blob or partial lie. It has a sparse file on each of its volumes, in which
 * its stripes keep their own offsets. It remembers its volumes, so adding one moves nothing.
 */
export class Layout {
  readonly #name: string;

  constructor(
    private readonly cacheDir: string,
    readonly volumes: readonly string[],
    id: string,
  ) {
    const isBlob = id.length === 64;
    this.#name = isBlob ? `blobs/${id.slice(0, 2)}/${id}` : `partials/${id}`;
  }

  pathOn(volume: string): string {
    return `${volume === HOME_VOLUME ? this.cacheDir : volume}/${this.#name}`;
  }

  /** The volumes that hold a stripe of a whole file. An empty file lies on the first. */
  volumesUsed(size: number): string[] {
    return [...new Set(this.volumes.slice(0, Math.max(1, Math.ceil(size / STRIPE_SIZE))))];
  }

  /** The one file that has all the bytes, unless they are striped over several volumes. */
  plainPath(size: number): string | undefined {
    const [volume, ...others] = this.volumesUsed(size);
    return volume !== undefined && others.length === 0 ? this.pathOn(volume) : undefined;
  }

  segments(span: Span): Segment[] {
    const stripes = this.volumes.length > 1 ? [...cutAtMultiples(span, STRIPE_SIZE)] : [span];
    return stripes.map((stripe) => ({
      ...stripe,
      path: this.pathOn(this.#volumeAt(stripe.start)),
    }));
  }

  stamps(volumes: readonly string[] = this.volumes): Stamps {
    return Object.fromEntries(volumes.map((volume) => [volume, stampOf(this.pathOn(volume))]));
  }

  /** What is left of `extents` in files of these lengths. */
  surviving(extents: Extents, stamps: Stamps): Extents {
    const stripes = extents.flatMap((span) => [...cutAtMultiples(span, STRIPE_SIZE)]);
    return union(
      stripes.map(({ start, end }) => ({
        start,
        end: Math.min(end, stamps[this.#volumeAt(start)]?.size ?? 0),
      })),
    );
  }

  /** Renames the files that exist. */
  moveTo(target: Layout, mode: number): void {
    for (const volume of new Set(this.volumes)) {
      const [from, to] = [this.pathOn(volume), target.pathOn(volume)];
      if (!stampOf(from)) continue;
      inDirectoryOf(to, () => renameSync(from, to));
      chmodSync(to, mode);
    }
  }

  /** Removes any bytes past `size`, which a longer version that was discarded may have left. */
  truncate(size: number): void {
    const used = this.volumesUsed(size);
    for (const [volume, stamp] of Object.entries(this.stamps())) {
      if (stamp && !used.includes(volume)) rmSync(this.pathOn(volume));
      else if (stamp && stamp.size > size) truncateSync(this.pathOn(volume), size);
    }
  }

  chmod(mode: number): void {
    for (const path of this.#existingPaths()) chmodSync(path, mode);
  }

  remove(): void {
    for (const path of this.#existingPaths()) rmSync(path, { force: true });
  }

  #existingPaths(): string[] {
    return this.volumes.map((volume) => this.pathOn(volume)).filter(stampOf);
  }

  #volumeAt(offset: number): string {
    return this.volumes[Math.floor(offset / STRIPE_SIZE) % this.volumes.length] ?? HOME_VOLUME;
  }
}

/** Makes the directory only if it turns out to be missing. */
export function inDirectoryOf<T>(path: string, create: () => T): T {
  try {
    return create();
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw error;
    makeDirectory(dirname(path), 0o700);
    return create();
  }
}

/** A file that `stat` fails on, for whatever reason, counts as missing. */
function stampOf(path: string): Stamp | undefined {
  const stats = orNothing(() => statSync(path, { throwIfNoEntry: false }));
  return stats && { size: stats.size, mtimeMs: stats.mtimeMs };
}
