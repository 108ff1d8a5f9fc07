import { execFileSync } from 'node:child_process';
import { realpathSync, statfsSync, writevSync, type StatsFs } from 'node:fs';
import { systemCode } from '../../../errors.js';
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

/** Elsewhere than on Linux, `bsize` is the fragment already. */
export function fragmentSizeOf(path: string): number | undefined {
  if (process.platform !== 'linux') return undefined;
  try {
    const options = { encoding: 'utf8', stdio: 'pipe', timeout: 2000 } as const;
    return Number(execFileSync('stat', ['-f', '-c', '%S', path], options));
  } catch {
    return undefined;
  }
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

/** That says nothing of the file that was to be opened. */
export function isOutOfDescriptors(error: unknown): boolean {
  return ['EMFILE', 'ENFILE'].includes(systemCode(error) ?? '');
}
