import { execFileSync } from 'node:child_process';
import { readFileSync, realpathSync, statfsSync, writevSync, type StatsFs } from 'node:fs';
import { diskError, orNothing, systemCode } from '../../../errors.js';
import { byteLength, sliceChunks, type Chunks } from '../../../http/chunks.js';

/** Linux's numbers, from statfs(2) and the drivers, for file systems that several machines may mount. */
const NETWORK_TYPES = new Set([
  0x6969, // NFS
  0x517b, // SMB
  0xff534d42, // CIFS
  0xfe534d42, // SMB2
  0x5346414f, // AFS
  0x00c36400, // Ceph
  0x0bd00bd0, // Lustre
  0x47504653, // GPFS
]);
const USUAL_BLOCK = 4096;

export interface DiskSpace {
  free: number;
  total: number;
}

export function isOnNetwork(path: string): boolean {
  if (process.platform !== 'darwin') return NETWORK_TYPES.has(statfsSync(path).type >>> 0);
  // macOS numbers its file systems as it loads them, and Node does not give their names.
  return isRemoteIn(execFileSync('/sbin/mount', { encoding: 'utf8' }), realpathSync(path));
}

/** `mounts` is what macOS's mount(8) prints. It calls every disk `local` that is not on the network. */
export function isRemoteIn(mounts: string, path: string): boolean {
  // Each path on the data volume has a second spelling.
  const asDirectory = (text: string): string =>
    `${text}/`.replace(/^\/System\/Volumes\/Data\/|^\/\/$/, '/');
  const [nearest] = [...mounts.matchAll(/ on (\/.*) \((.*)\)$/gm)]
    .map(([, point = '', flags = '']) => ({ point: asDirectory(point), flags: flags.split(', ') }))
    .filter(({ point }) => asDirectory(path).startsWith(point))
    .sort((a, b) => b.point.length - a.point.length);
  return nearest !== undefined && !nearest.flags.includes('local');
}

/** Only newer versions of Node report `frsize`. */
type Counts = Pick<StatsFs, 'bavail' | 'blocks' | 'bsize'> & { frsize?: number };

/**
 * POSIX counts blocks in fragments. `bsize` is only the best size for a write, which on a container's
 * shared folder is 256 times as much.
 */
export function spaceOf(counts: Counts, askForFragment: () => number | undefined): DiskSpace {
  const { bavail, blocks, bsize, frsize } = counts;
  const unit = frsize || (bsize > USUAL_BLOCK && askForFragment()) || bsize;
  return { free: bavail * unit, total: blocks * unit };
}

/** Only Linux needs this: on other systems `bsize` is the fragment size. */
export function fragmentSizeOf(path: string): number | undefined {
  if (process.platform !== 'linux') return undefined;
  const options = { encoding: 'utf8', stdio: 'pipe', timeout: 2000 } as const;
  return orNothing(() => Number(execFileSync('stat', ['-f', '-c', '%S', path], options)));
}

/** A nearly full disk takes what fits, and reports the error only on the next write. */
export function writeAllSync(file: number, chunks: Chunks, position: number): void {
  const length = byteLength(chunks);
  for (let done = 0; done < length;)
    done += writevSync(
      file,
      done === 0 ? chunks : sliceChunks(chunks, done, length),
      position + done,
    );
}

/** Undefined if the file cannot be read. For a small file, the thread pool costs more than the read. */
export function readIfThere(path: string | undefined): Buffer | undefined {
  try {
    return path === undefined ? undefined : readFileSync(path);
  } catch (error) {
    if (isOutOfDescriptors(error)) throw diskError('read from the cache', error);
    return undefined;
  }
}

/** Such a failure does not mean that the file is missing or damaged. */
export function isOutOfDescriptors(error: unknown): boolean {
  return ['EMFILE', 'ENFILE'].includes(systemCode(error) ?? '');
}
