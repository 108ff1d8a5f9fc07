import {
  closeSync,
  existsSync,
  lstatSync,
  openSync,
  realpathSync,
  rmSync,
  statSync,
} from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { diskError, SemelError } from '../../errors.js';
import { safeRelativePath } from '../../formats/file-name.js';
import { quoted } from '../../formats/printable.js';
import type { Sink } from './sink.js';
import { temporaryPath } from './temporary-files.js';

const writable = new Set<string>();

export type Place = { type: 'stream'; sink: Sink } | { type: 'special' | 'file'; path: string };

/** What `-o` means. It may lead anywhere, and through a symbolic link, since the user typed it. */
export function typedPlace(output: string | Sink, directory = '.'): Place {
  if (typeof output !== 'string') return { type: 'stream', sink: output };
  const path = resolve(directory, output);
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory()) throw isDirectory(path);
    if (output.endsWith('/')) throw isDirectory(`${path}/`, 'its slash names a directory');
    if (stats && (!stats.isFile() || path.startsWith('/dev/fd/'))) return { type: 'special', path };
    const target = stats && lstatSync(path).isSymbolicLink() ? realpathSync(path) : path;
    // The directory of -d is made on demand; one that only -o names is more likely a slip.
    if (dirname(target) !== resolve(directory)) statSync(dirname(target));
    return { type: 'file', path: target };
  } catch (error) {
    throw diskError(`write ${path}`, error);
  }
}

/** Where a name from elsewhere goes. No symbolic link may lead it out of `directory`. */
export function confinedPath(name: string, directory: string): string {
  const path = join(resolve(directory), safeRelativePath(name));
  if (!name.includes('/') || !existsSync(directory)) return path;
  const way = relative(realpathSync(directory), realpathSync(nearestExisting(dirname(path))));
  if (way.split(sep)[0] !== '..') return path;
  throw new SemelError(
    'disk',
    `cannot write ${path}: a symbolic link leads outside the target directory`,
    {
      hint: 'Choose another directory with -d.',
    },
  );
}

/** Where a list's `dir=` leads. It may be absolute, but must lie inside `directory`. */
export function confinedDirectory(listed: string, directory: string): string {
  const way = relative(directory, resolve(directory, listed));
  if (way.split(sep)[0] !== '..') return dirname(confinedPath(join(way, 'file'), directory));
  throw new SemelError('bad-input', `dir=${quoted(listed)} leads outside the target directory`, {
    hint: 'Choose with -d a directory that holds every dir= of the list.',
  });
}

/** Creates a file to find out, since permission bits say nothing of root, ACLs or read-only mounts. */
export function assertWritable(directory: string): void {
  if (writable.has(directory)) return;
  try {
    const probe = temporaryPath(nearestExisting(directory));
    closeSync(openSync(probe, 'wx'));
    rmSync(probe);
    writable.add(directory);
  } catch (error) {
    throw diskError(`write in ${directory}`, error);
  }
}

export function isDirectory(path: string, problem = 'it is a directory'): SemelError {
  return new SemelError('disk', `cannot write ${path}: ${problem}`, {
    hint: 'Name a file with -o, or a directory with -d.',
  });
}

export function nearestExisting(path: string): string {
  return existsSync(path) ? path : nearestExisting(dirname(path));
}

export function assertWorkingDirectory(): void {
  try {
    process.cwd();
  } catch (cause) {
    const hint = 'Change to one that does.';
    throw new SemelError('disk', 'the current directory no longer exists', { hint, cause });
  }
}
