import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { makeDirectory } from '../../protocol/locations.js';
import { temporaryPath } from './temporary-files.js';

/** Equal for names that a disk may not tell apart: on macOS by case or Unicode normalisation, on FAT and SMB by case. */
export function foldName(path: string): string {
  return path.normalize('NFD').toUpperCase().toLowerCase();
}

/** Whether two absolute paths with the same `foldName` lead to one file. Disks differ, so it tries. */
export function areOneName(path: string, other: string): boolean {
  if (path === other) return true;
  let directory = dirname(path);
  while (!existsSync(directory) || relative(directory, other).startsWith('../'))
    directory = dirname(directory);
  const probe = temporaryPath(directory);
  try {
    const file = join(probe, relative(directory, path));
    makeDirectory(dirname(file));
    writeFileSync(file, '');
    return existsSync(join(probe, relative(directory, other)));
  } catch {
    // Nothing can be overwritten where nothing can be written.
    return false;
  } finally {
    rmSync(probe, { recursive: true, force: true });
  }
}
