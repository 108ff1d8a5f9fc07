import { claimsInResponse } from '../../../formats/carriers.js';
import type { Field, Fields } from '../../../http/fields.js';
import { formatRangeHeader, specOf } from '../../../http/ranges.js';
import { isPayload, isRedirect } from '../../../http/statuses.js';
import { redactUrl } from '../../../http/url.js';
import { changed } from '../../upstream/failure.js';
import { allowsDowngrade, follow, Redirect } from '../../upstream/follow.js';
import type { Reply } from '../../upstream/reply.js';
import type { Requester } from '../../upstream/requester.js';
import type { Upstream } from '../../upstream/upstream.js';
import { contradictedClaim } from '../expectation.js';
import type { ByteSource, SpanRequest } from './byte-source.js';

export interface HttpSourceOptions extends Pick<
  ByteSource,
  'url' | 'target' | 'private' | 'retry' | 'overlaps' | 'offersRanges'
> {
  requester: Requester;
  /** Sent with every request. */
  fields?: Fields;
  versionOf: (reply: Reply) => string;
}

/** An origin or a mirror, reached directly or through a parent. */
export function httpSource(upstream: Upstream, options: HttpSourceOptions): ByteSource {
  const { requester, fields, versionOf, ...described } = options;
  return {
    ...described,
    fingerprint: requester.fingerprintAt(options.url),
    countsTowards: 'networkBytes',
    preferred: false,
    connections:
      requester.network.connections ?? upstream.connectionsTo(options.target ?? options.url),
    async open(request) {
      const sent = [...(fields ?? []), ...rangeFields(request)];
      const reply = await fileAt(upstream, requester, sent, request);
      return { reply, version: versionOf(reply) };
    },
  };
}

export function rangeFields({ span, ifRange }: Pick<SpanRequest, 'span' | 'ifRange'>): Field[] {
  if (!span) return [];
  const range: Field = ['Range', formatRangeHeader([specOf(span)])];
  return ifRange ? [range, ['If-Range', ifRange]] : [range];
}

/** A mirror's own Links are not read. */
function fileAt(
  upstream: Upstream,
  requester: Requester,
  fields: Fields,
  { url: first, expectation, signal, timeoutMs, onRedirect }: SpanRequest,
): Promise<Reply> {
  return follow<Reply>(first, async (url, redirects) => {
    if (redirects > 0) onRedirect(url);
    const reply = await upstream.send({ url, requester, signal, fields, timeoutMs });
    const { head } = reply;
    if (isPayload(head)) return reply;
    reply.close();
    if (!isRedirect(head)) throw reply.failure();
    const announced = claimsInResponse(head, url).filter(({ tentative }) => !tentative);
    if (contradictedClaim(expectation, announced)?.author === 'header')
      throw changed(`${redactUrl(url.href)} now announces another file`);
    return new Redirect(head, allowsDowngrade(requester.network, expectation.claims));
  });
}
