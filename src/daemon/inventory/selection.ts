import { setImmediate } from 'node:timers/promises';
import { SemelError } from '../../errors.js';
import { parseDigest, tryParseDigest } from '../../formats/digest.js';
import type { Digest } from '../../formats/description.js';
import { globPattern, searchPattern, type UrlPattern } from '../../formats/url-pattern.js';
import { isHttpUrl, parseUrl, redactUrl, type HttpUrl } from '../../http/url.js';
import type { SearchResult } from '../../protocol/dashboard.js';
import type { Cache } from '../cache/cache.js';
import type { Entry } from '../store/index/entries.js';
import type { Row } from '../store/index/files.js';
import { digestName } from '../store/index/names.js';
import { searchUrls } from '../store/index/url-search.js';
import type { Store } from '../store/store.js';
import { describeFile, everyFile, urlsOfTransfer } from './listing.js';

/** The start of a SHA-256, at least as long as the tables show it. */
const ABBREVIATED = /^[\da-f]{12,63}$/i;
/** A search changes nothing, so it takes a shorter one. */
const DIGEST_START = /^(?:sha-?256[=:])?([\da-f]{8,64})$/i;
const MAX_SAME_PREFIX = 100;
const MAX_FILES_FOUND = 25;
const MAX_URLS_FOUND = 20;

/** What a URL, a digest or a glob names. */
export interface Selection {
  rows: Row[];
  /** Empty for a digest, which names the bytes themselves. */
  urls: HttpUrl[];
  entries: Entry[];
}

interface Found {
  row: Row;
  /** The URL that matched, if one did. */
  url?: string;
}

/** What `cache list` and the dashboard show for a query, each file once. */
export async function* find(
  cache: Cache,
  query: string,
  signal: AbortSignal,
): AsyncGenerator<Found> {
  const { store } = cache;
  store.files.flushUses();
  const [, hex] = DIGEST_START.exec(query.trim()) ?? [];
  const digest = tryParseDigest(query.trim());
  const named = [
    ...(hex ? blobsStartingWith(store, hex) : []),
    ...(digest ? filesOfDigest(store, digest) : []),
  ];
  const pattern = searchPattern(hex ?? query);
  const seen = new Set<string>();
  const byDigest = named.map((row): Found => ({ row }));
  for (const matches of [
    byDigest,
    runningMatches(cache, pattern),
    storedMatches(store, pattern, signal),
  ]) {
    for await (const found of matches) {
      if (seen.has(found.row.id)) continue;
      seen.add(found.row.id);
      yield found;
    }
  }
}

/** The first files that a query finds. An empty one finds those that were used last. */
export async function search(
  cache: Cache,
  query: string,
  signal: AbortSignal,
): Promise<SearchResult> {
  const matches = query.trim()
    ? find(cache, query, signal)
    : cache.store.files.mostRecentlyUsed(MAX_FILES_FOUND + 1).map((row): Found => ({ row }));
  const files: SearchResult['files'] = [];
  for await (const { row, url } of matches) {
    if (files.length === MAX_FILES_FOUND) return { files, more: true };
    const file = describeFile(cache, row, MAX_URLS_FOUND);
    const urls = new Set([...(url ? [redactUrl(url)] : []), ...file.urls]);
    files.push({ id: row.id, ...file, urls: [...urls] });
  }
  return { files, more: false };
}

/** What a command that changes files acts on. Unlike a search, it does not match substrings. */
export async function select(
  cache: Cache,
  target: string | HttpUrl,
  signal: AbortSignal,
): Promise<Selection> {
  if (typeof target !== 'string') return selectUrls(cache, [target]);
  const { store } = cache;
  const rows = filesNamedBy(store, target);
  if (rows) return { rows, urls: [], entries: [] };
  // A question mark or a bracket is an ordinary part of a URL.
  if (isHttpUrl(target) && !/[*{]/.test(target)) return selectUrls(cache, [parseUrl(target)]);
  const pattern = globPattern(target);
  const urls = new Set(runningMatches(cache, pattern).map(({ url }) => url));
  for await (const { url } of storedMatches(store, pattern, signal)) urls.add(url);
  return selectUrls(cache, [...urls].map(parseUrl));
}

/** The stored files that a digest or a glob names; without either, all. */
export async function* filesMatching(
  store: Store,
  glob: string | undefined,
  signal: AbortSignal,
): AsyncGenerator<Row> {
  const named = glob === undefined ? undefined : filesNamedBy(store, glob);
  if (glob === undefined || named) {
    yield* named ?? everyFile(store, signal);
    return;
  }
  const rows = new Map<string, Row>();
  for await (const { row } of storedMatches(store, globPattern(glob), signal))
    rows.set(row.id, row);
  yield* rows.values();
}

async function* storedMatches(
  { database, files }: Store,
  pattern: UrlPattern,
  signal: AbortSignal,
): AsyncGenerator<Required<Found>> {
  for (const matches of searchUrls(database, pattern)) {
    for (const { url, blob, version = '' } of matches) {
      for (const row of blob ? [files.get(blob)] : files.partialsNamed(version))
        if (row) yield { row, url };
    }
    await setImmediate(undefined, { signal });
  }
}

function runningMatches(
  { store, inFlight }: Cache,
  { matches }: Pick<UrlPattern, 'matches'>,
): Required<Found>[] {
  return inFlight.transfers.flatMap((transfer) => {
    const row = store.files.get(transfer.partial.id);
    const url = urlsOfTransfer(transfer).find(matches);
    return row && url ? { row, url } : [];
  });
}

/** Undefined if the text is neither a digest nor the id of a partial, which may have been completed since. */
function filesNamedBy(store: Store, text: string): Row[] | undefined {
  const named = store.files.get(store.promotion.blobOfPartial.get(text) ?? text);
  if (named) return [named];
  if (ABBREVIATED.test(text)) {
    const rows = blobsStartingWith(store, text);
    // A file's name may be made of hex digits too, so a start that no blob has is left to the glob.
    if (rows.length <= 1) return rows.length === 1 ? rows : undefined;
    throw new SemelError('usage', `${rows.length} files have a SHA-256 that starts with ${text}`, {
      hint: '`semel cache list --json` shows whole digests.',
    });
  }
  const digest = /^(sha-?\d+|md5)[=:]/i.test(text) ? parseDigest(text) : tryParseDigest(text);
  return digest && filesOfDigest(store, digest);
}

function filesOfDigest({ files, blobs }: Store, digest: Digest): Row[] {
  const blob = files.get(blobs.resolve(digest) ?? '');
  return [...(blob ? [blob] : []), ...files.partialsNamed(digestName(digest))];
}

function blobsStartingWith({ files }: Store, hex: string): Row[] {
  return files
    .blobsStartingWith(hex.toLowerCase(), MAX_SAME_PREFIX)
    .flatMap((id) => files.get(id) ?? []);
}

function selectUrls(cache: Cache, urls: HttpUrl[]): Selection {
  const { files, claims } = cache.store;
  const entries = urls.flatMap((url) => cache.entriesOf(url));
  const blobs = [...entries, ...urls.flatMap(({ href }) => claims.about(href))].flatMap(
    ({ blob }) => files.get(blob ?? '') ?? [],
  );
  const partials = entries.flatMap(({ blob, version }) =>
    blob ? [] : files.partialsNamed(version),
  );
  const hrefs = new Set(urls.map(({ href }) => href));
  const running = runningMatches(cache, { matches: (url) => hrefs.has(url) }).map(({ row }) => row);
  return {
    rows: [...new Map([...blobs, ...partials, ...running].map((row) => [row.id, row])).values()],
    urls,
    entries,
  };
}
