import { byteCount } from '../../../http/extents.js';
import type { Fields } from '../../../http/fields.js';
import { secretsIn } from '../../../http/url-secrets.js';
import { pathOf, redactUrl, type HttpUrl } from '../../../http/url.js';
import type { Hop } from '../hop.js';
import type { Plan } from '../plan.js';
import type { PartialState } from '../sharing/in-flight.js';

/** The most that one request brings to a transfer. */
export const MAX_SOURCES = 64;

/** The URLs that a hop could download from, best first. */
export function sourceUrls({ url, mirrors }: Hop): HttpUrl[] {
  return distinctUrls([url, ...mirrors]);
}

export function distinctUrls(urls: readonly HttpUrl[]): HttpUrl[] {
  const seen = new Set<string>();
  return urls.filter(({ href }) => !seen.has(href) && seen.add(href));
}

/** RFC 6249 §7: a mirror is told whose file it serves, unless that would give something away. */
export function refererFor(
  { request: { url, sources }, isPrivate, isSigned }: Hop,
  mirror: HttpUrl,
): Fields {
  const isGiven = sources.includes(mirror) && sources[0] === url;
  if (
    !url ||
    isGiven ||
    (isPrivate && (!isSigned || secretsIn(pathOf(url)).length > 0)) ||
    (url.scheme === 'https' && mirror.scheme === 'http')
  )
    return [];
  return [['Referer', url.origin + pathOf(url)]];
}

/** What would be downloaded, and from where. */
export function dryRun(
  hop: Hop,
  partial: PartialState | undefined,
  stated?: { size?: number; name?: string },
): Extract<Plan, { action: 'report' }> {
  const { expectation, name } = hop;
  const shown = (url: HttpUrl): string =>
    url === hop.url && hop.redirects > 0 ? redactUrl(url.href) : url.href;
  return {
    action: 'report',
    answer: {
      kind: 'planned',
      url: hop.url,
      name: name ?? stated?.name,
      size: expectation.size ?? stated?.size ?? partial?.size,
      claims: expectation.claims,
      heldBytes: byteCount(partial?.held ?? []),
      sources: sourceUrls(hop).map(shown),
    },
  };
}
