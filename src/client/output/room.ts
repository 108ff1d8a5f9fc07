import { constants, statfsSync } from 'node:fs';
import { copyFile, rm } from 'node:fs/promises';
import { resolve } from 'node:path';
import { systemCode } from '../../errors.js';
import { SPARE_BYTES, type RoomResult } from '../../protocol/cache.js';
import type { DaemonClient } from '../client.js';
import { nearestExisting } from './paths.js';
import { temporaryPath } from './temporary-files.js';

/** Other files of a batch may take the room first. */
const MAX_RETRIES = 16;
/** Free space is checked only after this many bytes, so that small writes share a check. */
const CHECK_BYTES = SPARE_BYTES / 8;

/** Totals over all the writes that this process has under way. */
let unwrittenBytes = 0;
let uncheckedBytes = 0;

/** The daemon whose cache may share an output's disk. */
export type Evictor = Pick<DaemonClient, 'call'>;

export interface Need {
  directory: string;
  bytes: number;
  /** The file that is to be copied. */
  source?: string;
}

/** Asks the cache to give way until the disk of `path` has `bytes` free. False if it cannot. */
export function makeRoom(
  daemon: Evictor,
  path: string,
  bytes: number,
  dryRun = false,
): Promise<boolean> {
  const request = { directory: nearestExisting(resolve(path)), bytes, dryRun };
  return daemon.call<RoomResult>('/v1/cache/make-room', request).then(
    ({ hasRoom }) => hasRoom,
    // The full disk is what the user needs to hear of.
    () => false,
  );
}

/**
 * Has the cache give way before a write would fill the disk, and again if others took that room first.
 * `write` must undo or skip what its earlier tries wrote.
 */
export async function withRoom(
  daemon: Evictor | undefined,
  { directory, bytes, source }: Need,
  write: (isRetry: boolean) => Promise<void> | void,
): Promise<void> {
  if (!daemon) return write(false);
  unwrittenBytes += bytes;
  uncheckedBytes += bytes;
  try {
    if (uncheckedBytes > CHECK_BYTES) {
      const isShort = freeBytes(directory) < unwrittenBytes + SPARE_BYTES;
      if (isShort && !(source && (await canReflink(source, directory))))
        await makeRoom(daemon, directory, unwrittenBytes);
      uncheckedBytes = 0;
    }
    for (let retries = 0; ; retries++) {
      try {
        await write(retries > 0);
        return;
      } catch (error) {
        if (systemCode(error) !== 'ENOSPC' || retries === MAX_RETRIES) throw error;
        if (!(await makeRoom(daemon, directory, bytes))) throw error;
      }
    }
  } finally {
    unwrittenBytes -= bytes;
  }
}

/** The free space on the disk that holds `path`, which need not exist yet. */
export function freeBytes(path: string): number {
  const { bavail, bsize } = statfsSync(nearestExisting(path));
  return bavail * bsize;
}

/** A reflink of the finished blob costs neither time nor space. */
export async function canReflink(source: string, directory: string): Promise<boolean> {
  const probe = temporaryPath(directory);
  try {
    await copyFile(source, probe, constants.COPYFILE_FICLONE_FORCE);
    return true;
  } catch {
    return false;
  } finally {
    await rm(probe, { force: true });
  }
}
