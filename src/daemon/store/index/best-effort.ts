import { hasCode } from '../../../errors.js';

/** For notes that only save work later. A full disk must not keep what is held from being served, or evicted. */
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
