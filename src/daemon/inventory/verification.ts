import type { VerifyResult } from '../../protocol/cache.js';
import type { Store } from '../store/store.js';
import { describeFile, everyFile } from './listing.js';

/** Re-hashes every blob, and drops those that are damaged. Yields after each how far it has come. */
export async function* verifyBlobs(
  store: Store,
  signal: AbortSignal,
): AsyncGenerator<VerifyResult> {
  const result: VerifyResult = { checked: 0, bytes: 0, damaged: [] };
  for await (const row of everyFile(store, signal)) {
    signal.throwIfAborted();
    if (!store.files.blob(row.id)) continue;
    const file = describeFile(store, row);
    const blob = await store.blobs.lease(row.id, true);
    // Being checked is not being used.
    store.files.noteUse(row.id, row.usedAt);
    blob?.release();
    if (!blob) result.damaged.push(file);
    result.checked++;
    result.bytes += row.held;
    yield result;
  }
}
