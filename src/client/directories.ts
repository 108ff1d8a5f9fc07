import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { orNothing } from '../errors.js';

export interface Directories {
  cacheDir: string;
  configDir: string;
  /** The cache directory serves one command, and goes with its daemon. */
  temporary?: boolean;
}

/** An empty variable counts as unset. */
export function directories(): Directories {
  const { SEMEL_CACHE_DIR, SEMEL_CONFIG_DIR } = process.env;
  return {
    cacheDir: resolve(SEMEL_CACHE_DIR || join(home(), '.cache', 'semel')),
    configDir: resolve(SEMEL_CONFIG_DIR || join(home(), '.config', 'semel')),
  };
}

/** A user id without a passwd entry has no home, and gets the root directory, as in Docker. */
export function home(): string {
  return orNothing(homedir) || '/';
}
