import { setImmediate } from 'node:timers/promises';
import { parseUrl, redactUrl, type HttpUrl } from '../../http/url.js';
import type { PinResult, PurgeResult, TargetsRequest } from '../../protocol/cache.js';
import type { Cache } from '../cache/cache.js';
import { fingerprintOf } from '../cache/rules/versions.js';
import type { Row } from '../store/index/files.js';
import { describeFile, everyFile, storedUrlsOf, transferOf } from './listing.js';
import { select, type Selection } from './selection.js';

/** `--all` lists no more than this, so that the answer stays small. */
const MAX_FILES_LISTED = 1000;

export async function purge(
  cache: Cache,
  targets: (string | HttpUrl)[],
  signal: AbortSignal,
): Promise<PurgeResult> {
  const result = emptyResult();
  // Select everything first, or a later target would not match what an earlier one removed.
  const selections = await Promise.all(targets.map((target) => select(cache, target, signal)));
  result.unmatched = targets
    .filter((_, index) => isEmpty(selections[index]))
    .map((target) => redactUrl(typeof target === 'string' ? target : target.href));
  const rows = new Map(selections.flatMap(({ rows }) => rows).map((row) => [row.id, row]));
  const described = [...rows.values()].map((row) => ({
    row,
    file: describeFile(cache, row),
  }));
  const namedByDigest = new Set(
    selections.flatMap(({ rows, urls }) => (urls.length > 0 ? [] : rows.map(({ id }) => id))),
  );

  for (const selection of selections) result.entries += await forgetUrls(cache, selection);
  for (const { row, file } of described) {
    if (namedByDigest.has(row.id) || storedUrlsOf(cache.store, row).length === 0) {
      await remove(cache, row, result);
      result.files.push(file);
    } else {
      result.kept.push(describeFile(cache, row));
    }
  }
  cache.store.space.compactPacks();
  return result;
}

export async function purgeAll(cache: Cache, signal: AbortSignal): Promise<PurgeResult> {
  const { store } = cache;
  const result = { ...emptyResult(), entries: store.entries.count() };
  // A download has no row until its first checkpoint.
  for (const { partial } of cache.inFlight.transfers) partial.transient = true;
  for await (const row of everyFile(store, signal)) {
    if (result.files.length < MAX_FILES_LISTED) result.files.push(describeFile(cache, row));
    await remove(cache, row, result);
  }
  store.entries.deleteWithoutBody(Infinity);
  store.space.compactPacks();
  return result;
}

export async function setPinned(
  cache: Cache,
  { targets, all, pinned }: TargetsRequest & { pinned: boolean },
  signal: AbortSignal,
): Promise<PinResult> {
  const { store } = cache;
  const result: PinResult = { files: [], unmatched: [] };
  const change = (row: Row): void => {
    store.files.setPinned(row.id, pinned);
    result.files.push(describeFile(cache, { ...row, pinned }));
  };
  for await (const row of all ? everyFile(store, signal) : []) {
    if (row.pinned !== pinned) change(row);
  }
  for (const target of targets) {
    const { rows } = await select(cache, target, signal);
    if (rows.length === 0) result.unmatched.push(redactUrl(target));
    rows.forEach(change);
  }
  return result;
}

/** A URL goes together with the mirror that its redirect led to. Returns how many entries went. */
async function forgetUrls(cache: Cache, { urls, entries }: Selection): Promise<number> {
  const mirrors = entries.flatMap(({ blob, response: { via } }) =>
    blob && via
      ? cache.store.entries
          .withBlob(blob, MAX_FILES_LISTED)
          .filter(({ url }) => fingerprintOf(parseUrl(url)).exact === via)
      : [],
  );
  for (const mirror of mirrors) cache.store.entries.delete(mirror);
  for (const url of urls) {
    cache.invalidate(url);
    await setImmediate();
  }
  return entries.length + mirrors.length;
}

/** The clients of a running download get the rest of it, but none of it is kept. */
async function remove(cache: Cache, row: Row, result: PurgeResult): Promise<void> {
  const { files, leases, promotion } = cache.store;
  const running = transferOf(cache, row);
  if (running) running.partial.transient = true;
  // A complete one may be becoming a blob already, so wait and remove that.
  if (running?.partial.isComplete) await running.ended;
  const current = files.get(promotion.blobOfPartial.get(row.id) ?? row.id);
  if (current) leases.remove(current);
  result.freedBytes += (current ?? row).held;
}

function isEmpty(selection: Selection | undefined): boolean {
  return !selection || selection.rows.length + selection.entries.length === 0;
}

function emptyResult(): PurgeResult {
  return { files: [], kept: [], unmatched: [], entries: 0, freedBytes: 0 };
}
