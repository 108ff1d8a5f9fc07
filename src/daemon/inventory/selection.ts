import { SemelError } from '../../errors.js';
import { parseDigest, tryParseDigest } from '../../formats/digest.js';
import { isHttpUrl, parseUrl, type HttpUrl } from '../../http/url.js';
import type { Cache } from '../cache/cache.js';
import type { Entry } from '../store/index/entries.js';
import type { Row } from '../store/index/files.js';
import { digestName } from '../store/index/names.js';
import type { Store } from '../store/store.js';
import { everyFile, urlMatcher, urlsOf } from './listing.js';

/** The start of a SHA-256, at least as long as the tables show it. */
const ABBREVIATED = /^[\da-f]{12,63}$/i;
const MAX_NAMESAKES = 100;

/** What a URL, a digest or a glob names. */
export interface Selection {
  rows: Row[];
  /** Empty for a digest, which names the bytes themselves. */
  urls: HttpUrl[];
  entries: Entry[];
}

export async function select(
  cache: Cache,
  target: string | HttpUrl,
  signal: AbortSignal,
): Promise<Selection> {
  if (typeof target !== 'string') return selectUrls(cache, [target]);
  const { store } = cache;
  const rows = filesOfDigest(store, target);
  if (rows) return { rows, urls: [], entries: [] };
  // A question mark or a bracket is an ordinary part of a URL.
  if (isHttpUrl(target) && !/[*{]/.test(target)) return selectUrls(cache, [parseUrl(target)]);
  const matches = urlMatcher(target);
  const urls = new Set<string>();
  for await (const row of everyFile(store, signal)) {
    for (const url of urlsOf(store, row).filter(matches)) urls.add(url);
  }
  return selectUrls(cache, [...urls].map(parseUrl));
}

/** The files that a digest or a glob names; without either, all. */
export async function* filesMatching(
  store: Store,
  glob: string | undefined,
  signal: AbortSignal,
): AsyncGenerator<Row> {
  const named = glob === undefined ? undefined : filesOfDigest(store, glob);
  const matches = glob === undefined || named ? undefined : urlMatcher(glob);
  for await (const row of named ?? everyFile(store, signal)) {
    if (!matches || urlsOf(store, row).some(matches)) yield row;
  }
}

/** Undefined if the text is no digest, nor the name of a partial. */
function filesOfDigest(store: Store, text: string): Row[] | undefined {
  const named = store.files.get(text);
  if (named?.extents) return [named];
  if (ABBREVIATED.test(text)) return blobStartingWith(store, text.toLowerCase());
  const digest = /^(sha-?\d+|md5)[=:]/i.test(text) ? parseDigest(text) : tryParseDigest(text);
  if (!digest) return undefined;
  const blob = store.files.get(store.blobs.resolve(digest) ?? '');
  return [...(blob ? [blob] : []), ...store.files.partialsNamed(digestName(digest))];
}

/** Undefined if there is none, since a file's name may be made of hex digits too. */
function blobStartingWith({ files }: Store, hex: string): Row[] | undefined {
  const rows = files.blobsStartingWith(hex, MAX_NAMESAKES).flatMap((id) => files.get(id) ?? []);
  if (rows.length <= 1) return rows.length === 1 ? rows : undefined;
  throw new SemelError('usage', `${rows.length} files have a SHA-256 that starts with ${hex}`, {
    hint: '`semel cache list --json` shows whole digests.',
  });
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
  return {
    rows: [...new Map([...blobs, ...partials].map((row) => [row.id, row])).values()],
    urls,
    entries,
  };
}
