import { stat } from 'node:fs/promises';
import glob from 'fast-glob';

export function storedFiles(volume: string): Promise<string[]> {
  return glob('{blobs,partials}/**', { cwd: volume, absolute: true });
}

/** What the blobs and partials on a volume take up, holes left out. */
export async function bytesOnDisk(volume: string): Promise<number> {
  const files = await Promise.all(
    (await storedFiles(volume)).map((path) => stat(path).catch(() => undefined)),
  );
  return files.reduce((sum, file) => sum + (file ? Math.min(file.size, file.blocks * 512) : 0), 0);
}
