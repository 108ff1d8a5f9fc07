import { byteCount, intersect, union, WHOLE } from '../../http/extents.js';
import type { FetchEvent } from '../../protocol/fetch.js';
import type { Stored } from '../messages/answer.js';
import type { Statistics } from '../transfer/statistics.js';
import type { Events } from './event-writer.js';

const PROGRESS_INTERVAL_MS = 100;

type ProgressEvent = Extract<FetchEvent, { type: 'progress' }>;

/** Reports how much of what was asked for is held, for as long as `work` takes. */
export async function withProgress<T>(
  { body, spans }: Stored,
  statistics: Statistics,
  events: Events<ProgressEvent>,
  work: () => Promise<T>,
): Promise<T> {
  const wanted = spans && union(spans.flatMap((span) => span ?? []));
  let isSending = false;
  const report = (): void => {
    // A client that is not reading must not have reports pile up for it.
    if (isSending) return;
    isSending = true;
    const size = wanted ? byteCount(wanted) : (body.size ?? null);
    const heldBytes = byteCount(intersect(body.held, wanted ?? [WHOLE]));
    const draft = wanted ? undefined : body.draft;
    const { networkBytes, sharedBytes, retryNotice: retry, scan } = statistics;
    void events
      .send({ type: 'progress', size, heldBytes, networkBytes, sharedBytes, draft, retry, scan })
      .then(() => (isSending = false));
  };
  const timer = setInterval(report, PROGRESS_INTERVAL_MS);
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}
