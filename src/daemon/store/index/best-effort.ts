import { hasCode } from '../../../errors.js';

/** For writes that only save work later. A full disk must not stop the cache from serving or evicting. */
export function bestEffort(write: () => void): void {
  try {
    write();
  } catch (error) {
    ignoreDiskError(error);
  }
}

/** Throws every error but a disk's. */
export function ignoreDiskError(error: unknown): undefined {
  if (!hasCode(error, 'disk', 'disk-full')) throw error;
}
