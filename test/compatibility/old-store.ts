import { chmod, cp, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const STORES = fileURLToPath(new URL('../fixtures/stores/', import.meta.url));

/** Git keeps no mtimes and no read-only modes, so the copy is like a cache restored from a backup. */
export async function copyStore(format: number, cacheDir: string): Promise<void> {
  await cp(join(STORES, `format-${format}`), cacheDir, { recursive: true });
  for (const name of await readdir(cacheDir, { recursive: true })) {
    const path = join(cacheDir, name);
    await chmod(path, (await stat(path)).isDirectory() ? 0o700 : 0o644);
  }
}
