import { rmSync, statSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import type { GcResult, VerifyResult } from '../../protocol/cache.js';
import type { Cache } from '../cache/cache.js';
import { blobFiles } from '../store/files/blob-files.js';
import { bestEffort } from '../store/index/best-effort.js';
import type { Store } from '../store/store.js';
import { describeFile, everyFile } from './listing.js';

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
    const isPacked = !row.extents && row.pack !== undefined;
    const isGone = isPacked
      ? !store.packs.read(store.files.blob(row.id) ?? row)
      : !Object.values(store.volumes.layoutOf(row).stamps()).some(Boolean);
    if (!isGone || store.leases.has(row.id) || !store.files.get(row.id)) continue;
    store.leases.remove(row);
    result.strayFiles++;
  }

  for (const [sha256, files] of blobFiles(store.volumes)) {
    await setImmediate(undefined, { signal });
    if (store.leases.has(sha256) || store.promotion.isUnderWay(sha256)) continue;
    const row = store.files.blob(sha256);
    const known = row && !row.pack ? row.volumes : [];
    for (const { path } of files.filter(({ volume }) => !known.includes(volume))) {
      result.freedBytes += statSync(path, { throwIfNoEntry: false })?.size ?? 0;
      result.strayFiles++;
      rmSync(path, { force: true });
    }
  }

  result.entries = store.entries.deleteWithoutBody(store.now() - store.settings().inactive);
  store.packs.compact(0);
  const { used, free } = store.database.size;
  if (free > used / 4)
    bestEffort(() => {
      store.database.exec('VACUUM');
      store.database.emptyLog();
    });
  return result;
}

/** Re-hashes every blob, and drops those that are damaged. Yields the totals after each. */
export async function* verifyBlobs(
  cache: Cache,
  signal: AbortSignal,
): AsyncGenerator<VerifyResult> {
  const { store } = cache;
  const result: VerifyResult = { checked: 0, bytes: 0, damaged: [] };
  for await (const row of everyFile(store, signal)) {
    signal.throwIfAborted();
    if (!store.files.blob(row.id)) continue;
    const file = describeFile(cache, row);
    const blob = await store.blobs.lease(row.id, true);
    // A check must not move the file up in the eviction queue.
    store.files.noteUse(row.id, row.usedAt);
    blob?.release();
    if (!blob) result.damaged.push(file);
    result.checked++;
    result.bytes += row.held;
    yield result;
  }
}
