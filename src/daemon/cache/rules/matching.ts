import { codingOf } from '../../../http/codings.js';
import { isPayload } from '../../../http/statuses.js';
import { variantOf } from '../../../http/vary.js';
import type { Entry } from '../../store/index/entries.js';
import type { Hop } from '../hop.js';
import { isMetalinkToRead } from './responses.js';
import { fingerprintOf, isAnnounced } from './versions.js';

/** The entries that could answer for a hop's URL: its own, newest first, and then its referrer's of the same path. */
export function entriesAt(hop: Hop, under: (key: string) => readonly Entry[]): Entry[] {
  const { url, key, referrer } = hop;
  // Only payloads lie under a shared key. A redirect or an error belongs to its exact URL.
  const stored = key === url.href ? under(key) : newestFirst([...under(key), ...under(url.href)]);
  const own = stored.filter(
    (entry) =>
      !entry.response.via &&
      entry.key === (isPayload(entry.response) ? key : url.href) &&
      matches(hop, entry),
  );
  if (!referrer) return own;
  const { path } = fingerprintOf(url);
  // A redirect's digest speaks for the redirecting URL. It must not choose the bytes of one that a client asks for.
  const isOfTarget = ({ response, version }: Entry): boolean =>
    response.via?.startsWith(path) === true && (hop.redirects > 0 || !isAnnounced(version));
  return [...own, ...followedFrom(hop, under(referrer.key)).filter(isOfTarget)];
}

/** Those of a key's entries that came from the end of its redirects. */
export function followedFrom(hop: Hop, entries: readonly Entry[]): Entry[] {
  return entries.filter((entry) => entry.response.via && matches(hop, entry));
}

/** RFC 9111 §4.1, and what else a response depends on that `Vary` does not say. */
function matches(hop: Hop, { response }: Entry): boolean {
  const { requester, codings = [], ranges } = hop.request;
  if (response.variant !== variantOf(response.fields, hop.fields)) return false;
  if (response.isLocal && !requester.mayReachLocal(hop.url)) return false;
  if (response.insecure && !requester.network.insecure) return false;
  if (response.compressed && (ranges || !codings.includes(codingOf(response) ?? ''))) return false;
  return !isMetalinkToRead(hop, response);
}

function newestFirst(entries: Entry[]): Entry[] {
  return entries.sort((a, b) => b.response.receivedAt - a.response.receivedAt);
}
