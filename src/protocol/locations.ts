import { chmodSync, existsSync, lstatSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { diskError, SemelError } from '../errors.js';
import { nodeCrypto } from '../formats/node-crypto.js';

/** macOS allows 104 bytes. The rest is room for the name under which the socket is first bound. */
const MAX_SOCKET_PATH_BYTES = 90;

export function logPath(cacheDir: string): string {
  return join(cacheDir, 'daemon.log');
}

/** Exists from the moment a daemon steps down for a newer one until that one listens. */
export function handOverPath(cacheDir: string): string {
  return join(cacheDir, 'hand-over.json');
}

/**
 * `cacheDir` is a real path. The answer depends on nothing else, such as TMPDIR, so that a cron job
 * and a login shell find the same daemon.
 */
export function socketPath(cacheDir: string): string {
  const inside = join(cacheDir, 'run', 'daemon.sock');
  if (Buffer.byteLength(inside) <= MAX_SOCKET_PATH_BYTES) return inside;
  const { createHash } = nodeCrypto();
  const name = createHash('sha256').update(cacheDir).digest('hex').slice(0, 32);
  return `/tmp/semel-${process.getuid?.() ?? 0}/${name}.sock`;
}

/** Node's recursive mkdir never returns where a parent that exists answers ENOENT, as /proc does. */
export function makeDirectory(path: string, mode = 0o777): void {
  const parent = dirname(path);
  if (parent !== path && !existsSync(parent)) makeDirectory(parent, mode);
  try {
    mkdirSync(path, mode);
  } catch (error) {
    if (!existsSync(`${path}/`)) throw error;
  }
}

/** Credentials cross the socket, so both ends make sure that its directory is this user's alone. */
export function secureSocketDirectory(socket: string): void {
  const directory = dirname(socket);
  try {
    if (!lstatSync(directory, { throwIfNoEntry: false })) makeDirectory(directory, 0o700);
    const stats = lstatSync(directory);
    if (!stats.isDirectory() || stats.uid !== process.getuid?.()) {
      throw new SemelError('daemon', `${directory} is not a directory of your own`, {
        hint: 'Remove it, or set SEMEL_CACHE_DIR to a directory of your own.',
      });
    }
    if ((stats.mode & 0o777) !== 0o700) chmodSync(directory, 0o700);
  } catch (error) {
    throw diskError(`create ${directory}`, error);
  }
}
