import { parseDigest, tryParseDigest } from '../../formats/digest.js';
import { isHttpUrl, parseUrl, type HttpUrl } from '../../http/url.js';
import type { CacheParts } from '../cache/parts.js';
import { entriesOfUrl } from '../cache/invalidation.js';
import type { Entry } from '../store/entries.js';
import type { Row } from '../store/files.js';
import { digestName } from '../store/names.js';
import { everyFile, urlMatcher, urlsOf } from './listing.js';

/** What a URL, a digest or a glob names. */
export interface Selection {
  rows: Row[];
  /** Empty for a digest, which names the bytes themselves. */
  urls: HttpUrl[];
  entries: Entry[];
}

export async function select(
  parts: CacheParts,
  target: string | HttpUrl,
  signal: AbortSignal,
): Promise<Selection> {
  if (typeof target !== 'string') return selectUrls(parts, [target]);
  const { store } = parts;
  const digest = /^(sha-?\d+|md5)[=:]/i.test(target) ? parseDigest(target) : tryParseDigest(target);
  if (digest) {
    const blob = store.files.get(store.blobs.resolve(digest) ?? '');
    return {
      rows: [...(blob ? [blob] : []), ...store.files.partialsNamed(digestName(digest))],
      urls: [],
      entries: [],
    };
  }
  // A question mark or a bracket is an ordinary part of a URL.
  if (isHttpUrl(target) && !/[*{]/.test(target)) return selectUrls(parts, [parseUrl(target)]);
  const matches = urlMatcher(target);
  const urls = new Set<string>();
  for await (const row of everyFile(store, signal)) {
    for (const url of urlsOf(store, row).filter(matches)) urls.add(url);
  }
  return selectUrls(parts, [...urls].map(parseUrl));
}

function selectUrls(parts: CacheParts, urls: HttpUrl[]): Selection {
  const { files, claims } = parts.store;
  const entries = urls.flatMap((url) => entriesOfUrl(parts, url));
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
