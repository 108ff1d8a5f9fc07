import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { orNothing } from '../../../errors.js';
import type { Volumes } from './volumes.js';

export interface BlobFile {
  volume: string;
  path: string;
}

/** Blobs are read-only. Their directories keep other users out; the mode tells a rebuilt index which are private. */
export function modeOf(blob: { private: boolean }): number {
  return blob.private ? 0o400 : 0o444;
}

/** The files on disk that are named like blobs, by SHA-256, whatever the index says. */
export function* blobFiles(volumes: Volumes): Generator<[string, BlobFile[]]> {
  const roots = volumes.directories('blobs');
  for (const prefix of new Set(roots.flatMap(({ path }) => namesIn(path)))) {
    const found = new Map<string, BlobFile[]>();
    for (const { volume, path } of roots) {
      const names = namesIn(join(path, prefix)).filter(
        (name) => /^[\da-f]{64}$/.test(name) && name.slice(0, 2) === prefix,
      );
      for (const name of names)
        found.set(name, [...(found.get(name) ?? []), { volume, path: join(path, prefix, name) }]);
    }
    yield* found;
  }
}

export function namesIn(directory: string): string[] {
  return orNothing(() => readdirSync(directory)) ?? [];
}
