import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Volumes } from './volumes.js';

/** The files on disk that are named like blobs, whatever the index says. */
export async function* blobFiles(
  volumes: Volumes,
): AsyncGenerator<{ sha256: string; volume: string; path: string }> {
  for (const { volume, path: root } of volumes.directories('blobs')) {
    for (const prefix of await namesIn(root)) {
      const names = await namesIn(join(root, prefix));
      for (const sha256 of names.filter(
        (name) => /^[\da-f]{64}$/.test(name) && name.startsWith(prefix),
      )) {
        yield { sha256, volume, path: join(root, prefix, sha256) };
      }
    }
  }
}

function namesIn(directory: string): Promise<string[]> {
  return readdir(directory).catch(() => []);
}
