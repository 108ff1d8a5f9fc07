import { setImmediate } from 'node:timers/promises';
import { redactUrl } from '../../http/url.js';
import type { CachedFile } from '../../protocol/cache.js';
import type { Cache } from '../cache/cache.js';
import type { Row } from '../store/index/files.js';
import { MIN_VERSIONED_BYTES } from '../store/index/versions.js';
import type { Store } from '../store/store.js';
import type { Transfer } from '../transfer/transfer.js';

const MAX_URLS_PER_FILE = 1000;
const ROWS_BETWEEN_PAUSES = 200;

/** Every blob and partial, with pauses in which the daemon does its other work. */
export async function* everyFile(store: Store, signal: AbortSignal): AsyncGenerator<Row> {
  let count = 0;
  store.files.flushUses();
  for (const row of store.files.all()) {
    if (++count % ROWS_BETWEEN_PAUSES === 0) await setImmediate(undefined, { signal });
    yield row;
  }
}

export function storedUrlsOf(
  { entries, claims }: Store,
  row: Row,
  limit = MAX_URLS_PER_FILE,
): string[] {
  const known = row.extents
    ? entries.awaiting(row.version ?? '')
    : [...entries.withBlob(row.id, limit), ...claims.withBlob(row.id, limit)];
  return [...new Set(known.map(({ url }) => url))];
}

/** The URLs that a download was asked for, before any redirect, and without that of the bucket. */
export function urlsOfTransfer({ speeds }: Transfer): string[] {
  return speeds.flatMap(({ source: { described } }) => (described.name ? [] : described.url.href));
}

export function transferOf({ inFlight }: Cache, row: Row): Transfer | undefined {
  return row.extents && inFlight.transfers.find(({ partial }) => partial.id === row.id);
}

export function describeFile(cache: Cache, row: Row, maxUrls?: number): CachedFile {
  // A download that a digest names has no entry until it ends.
  const running = transferOf(cache, row);
  const urls = [
    ...storedUrlsOf(cache.store, row, maxUrls),
    ...(running ? urlsOfTransfer(running) : []),
  ];
  return {
    sha256: row.extents ? null : row.id,
    size: row.size ?? null,
    heldBytes: row.held,
    pinned: row.pinned,
    private: row.private,
    lastUsed: new Date(row.usedAt).toISOString(),
    urls: [...new Set(urls)].map(redactUrl),
    reused: row.held >= MIN_VERSIONED_BYTES ? cache.store.versions.reusedBy(row.id) : undefined,
  };
}
