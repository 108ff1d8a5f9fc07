import { byteCount, intersect, type Extents } from '../../http/extents.js';
import { redactUrl } from '../../http/url.js';
import type { Activity, JobFailures, SourceInfo, TransferInfo } from '../../protocol/dashboard.js';
import type { Jobs } from '../batch/jobs.js';
import type { Cache } from '../cache/cache.js';
import type { Transfer } from '../transfer/transfer.js';
import { urlsOfTransfer } from './listing.js';

const MAX_TRANSFERS = 8;
const MAX_SOURCES = 8;
const MAX_RUNNING_JOBS = 20;
const MAX_ENDED_JOBS = 3;
const MAX_FAILURES = 5;
const MAP_PARTS = 96;

/** What the daemon is doing just now. */
export function activityOf({ store, inFlight }: Cache, jobs: Jobs): Activity {
  const transfers = inFlight.transfers
    .filter(({ isOver }) => !isOver)
    .sort((a, b) => (b.partial.size ?? 0) - (a.partial.size ?? 0));
  const all = jobs.list();
  const shown = [
    ...all.filter(({ endedAt }) => !endedAt).slice(0, MAX_RUNNING_JOBS),
    ...all.filter(({ endedAt }) => endedAt).slice(0, MAX_ENDED_JOBS),
  ];
  return {
    heldBytes: store.files.heldBytes,
    maxSize: store.settings().maxSize,
    transfers: transfers.slice(0, MAX_TRANSFERS).map(describeTransfer),
    transferCount: transfers.length,
    jobs: shown.map(({ id }) => jobs.progressOf(id)),
  };
}

/** The first few of a job that has ended. */
export function failuresOf(jobs: Jobs, job: string): JobFailures {
  const failures: JobFailures['failures'] = [];
  for (let after: number | null = 0; after !== null && failures.length < MAX_FAILURES;) {
    const page = jobs.results({ job, after, troubled: true });
    for (const { name, url, error } of page.files)
      if (error) failures.push({ file: name ?? (url && redactUrl(url)), reason: error.message });
    after = page.next;
  }
  return { failures: failures.slice(0, MAX_FAILURES) };
}

function describeTransfer(transfer: Transfer): TransferInfo {
  const { partial, speeds } = transfer;
  const { id, size, heldBytes, extents, copied } = partial;
  const sources = speeds.map(({ source, rates }): SourceInfo => {
    const bytesPerSecond = Math.round(rates.reduce((sum, rate) => sum + rate, 0));
    const failure = bytesPerSecond > 0 ? null : (source.lastFailure?.message ?? null);
    return { url: redactUrl(source.server), connections: rates.length, bytesPerSecond, failure };
  });
  return {
    id,
    url: redactUrl(urlsOfTransfer(transfer)[0] ?? sources[0]?.url ?? ''),
    size: size ?? null,
    heldBytes,
    map: size ? mapOf(extents, size) : [],
    reused:
      copied.length > 0
        ? { bytes: byteCount(copied), from: transfer.assembly.older.name }
        : undefined,
    sources: sources.sort((a, b) => b.bytesPerSecond - a.bytesPerSecond).slice(0, MAX_SOURCES),
  };
}

function mapOf(held: Extents, size: number): number[] {
  return Array.from({ length: MAP_PARTS }, (_, part) => {
    const start = Math.floor((part * size) / MAP_PARTS);
    const end = Math.max(start + 1, Math.floor(((part + 1) * size) / MAP_PARTS));
    return byteCount(intersect([{ start, end }], held)) / (end - start);
  });
}
