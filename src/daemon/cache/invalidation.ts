import type { HttpUrl } from '../../http/url.js';
import type { Entry } from '../store/entries.js';
import type { CacheParts } from './parts.js';

/** All that is stored for a URL: every variant and range, and its redirect. */
export function entriesOfUrl({ store, settings }: CacheParts, url: HttpUrl): Entry[] {
  const keys = new Set([settings().keyOf(url, []).key, url.href]);
  return [...keys].flatMap((key) => store.entries.under(key));
}

/** Forgets what a URL answered. Its blobs stay, for a digest may still name them. */
export function invalidate(parts: CacheParts, url: HttpUrl): void {
  const { store, inFlight } = parts;
  for (const entry of entriesOfUrl(parts, url)) {
    if (!entry.blob) inFlight.retire(entry.version);
    store.entries.delete(entry);
  }
  store.claims.forget(url.href);
}
