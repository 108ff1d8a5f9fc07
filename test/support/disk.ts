import { chmod, readFile, stat, writeFile } from 'node:fs/promises';
import glob from 'fast-glob';

export function storedFiles(volume: string): Promise<string[]> {
  return glob('{blobs,packs,partials}/**', { cwd: volume, absolute: true });
}

/** What the blobs and partials on a volume take up, holes left out. */
export async function bytesOnDisk(volume: string): Promise<number> {
  const files = await Promise.all(
    (await storedFiles(volume)).map((path) => stat(path).catch(() => undefined)),
  );
  return files.reduce((sum, file) => sum + (file ? Math.min(file.size, file.blocks * 512) : 0), 0);
}

/** Changes the first byte of a cached file in place, be it a file of its own or part of a pack. */
export async function damage(volume: string, content: Buffer): Promise<void> {
  for (const path of await storedFiles(volume)) {
    const stored = await readFile(path);
    const at = stored.indexOf(content);
    if (at === -1) continue;
    stored[at] ^= 1;
    await chmod(path, 0o600);
    return writeFile(path, stored);
  }
  throw new Error('the cache does not have this content');
}
