import type { PushEvent, PushResult } from '../../protocol/push.js';
import type { Row } from '../store/index/files.js';
import type { Store } from '../store/store.js';
import { judgeSharing } from './shareable.js';
import type { UploadQueue } from './upload-queue.js';

const PROGRESS_INTERVAL_MS = 200;

/** Queues these files, and waits for them and for all that waited before. Throws if the bucket fails. */
export async function* push(
  store: Store,
  queue: UploadQueue,
  files: AsyncIterable<Row> | Iterable<Row>,
  signal: AbortSignal,
): AsyncGenerator<PushEvent> {
  const before = { ...queue.totals };
  const since = (name: keyof typeof before): number => queue.totals[name] - before[name];
  const records = !queue.bucket.access.digestsOnly;
  let withheldFiles = 0;
  queue.breaker.close();
  queue.start();
  for await (const { id: blob, extents, held: size } of files) {
    if (extents) continue;
    const verdict = judgeSharing(store, blob, queue.bucket.access);
    if (verdict === 'shareable') queue.add({ blob, size, records, overwrite: false });
    else withheldFiles++;
  }

  // Uploads that other commands add later are not waited for.
  const { last, bytes } = queue.uploads.backlog();
  const size = bytes + since('sentBytes');
  for (let reportedAt = 0; queue.uploads.oldest(1).some(({ position }) => position <= last);) {
    if (queue.breaker.failure) {
      queue.unreported = undefined;
      throw queue.breaker.failure;
    }
    await queue.progress.wait({ timeoutMs: PROGRESS_INTERVAL_MS, signal });
    if (performance.now() - reportedAt < PROGRESS_INTERVAL_MS) continue;
    reportedAt = performance.now();
    yield { type: 'progress', size, uploadedBytes: since('sentBytes') };
  }
  if (queue.lastFailure && since('failedFiles') > 0) throw queue.lastFailure;
  const result: PushResult = {
    url: queue.bucket.name,
    uploadedFiles: since('uploadedFiles'),
    uploadedBytes: since('uploadedBytes'),
    presentFiles: since('presentFiles'),
    withheldFiles,
  };
  yield { type: 'done', result };
}
