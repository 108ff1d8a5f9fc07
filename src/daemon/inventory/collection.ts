import { rm, stat } from 'node:fs/promises';
import type { GcResult } from '../../protocol/cache.js';
import { blobFiles } from '../store/blob-files.js';
import type { Store } from '../store/store.js';
import { everyFile } from './listing.js';

/** Applies the limits now, and removes what the index and the disk do not agree on. */
export async function collectGarbage(store: Store, signal: AbortSignal): Promise<GcResult> {
  const evicted = store.space.enforce();
  const result = {
    evictedFiles: evicted.files,
    strayFiles: 0,
    entries: 0,
    freedBytes: evicted.bytes,
  };

  for await (const row of everyFile(store, signal)) {
    const isGone = !Object.values(store.volumes.layoutOf(row).stamps()).some(Boolean);
    if (!isGone || store.leases.has(row.id) || !store.files.get(row.id)) continue;
    store.leases.remove(row);
    result.strayFiles++;
  }

  for await (const { sha256, path, volume } of blobFiles(store.volumes)) {
    signal.throwIfAborted();
    const isStray = (): boolean =>
      !store.files.get(sha256)?.volumes.includes(volume) &&
      !store.leases.has(sha256) &&
      !store.promotion.isUnderWay(sha256);
    const file = isStray() ? await stat(path).catch(() => undefined) : undefined;
    if (!file || !isStray()) continue;
    await rm(path, { force: true });
    result.strayFiles++;
    result.freedBytes += file.size;
  }

  result.entries = store.entries.deleteWithoutBody(store.now() - store.settings().inactive);
  return result;
}
