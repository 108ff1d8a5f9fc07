import { nameFromDisposition } from '../../../formats/file-name.js';
import { isMetalinkName, isMetalinkType } from '../../../formats/metalink/media-type.js';
import { codingOf } from '../../../http/codings.js';
import { fieldValue, withoutFields, type ResponseHead } from '../../../http/fields.js';
import type { StoredResponse } from '../../../http/freshness.js';
import { isPayload, isRedirect } from '../../../http/statuses.js';
import { pathOf } from '../../../http/url.js';
import type { Hop } from '../hop.js';
import type { OriginRequest } from '../plan.js';
import { mayServeStale } from './reuse.js';

const OF_THE_SLICE = ['content-range', 'content-length', 'content-digest', 'content-md5'];

/** Otherwise it is a redirect to follow or an error to give up on. */
export function isAnswer(hop: Hop, head: ResponseHead, now: number): boolean {
  if (isPayload(head)) return true;
  if (isRedirect(head)) return !followsRedirects(hop);
  if (hop.request.policy.errors === 'fail') return false;
  const { status } = head;
  if (status === 404 && hop.repository?.isOptional && hop.expectation.claims.length === 0)
    return true;
  if (status < 400 || status === 412 || status === 416) return true;
  return !hop.attempt.hasAlternative && !mayServeStale(hop, { code: 'http-status', status }, now);
}

/** A claim that the URL's own side has made would be lost on a client that followed by itself. */
export function followsRedirects({ request, announced }: Hop): boolean {
  return request.policy.redirects === 'follow' || announced !== undefined;
}

export function negotiatesMetalink({ request, readsMirrorLists }: Hop): boolean {
  return request.policy.mirrorLists === 'negotiate' && readsMirrorLists;
}

export function namesMetalink(hop: Hop): boolean {
  return (
    negotiatesMetalink(hop) &&
    [hop.url, hop.attempt.start].some((url) => isMetalinkName(pathOf(url)))
  );
}

/** Whether a response is a document for us to read, rather than the file. */
export function isMetalinkToRead(hop: Hop, head: ResponseHead): boolean {
  return negotiatesMetalink(hop) && isPayload(head) && (namesMetalink(hop) || isMetalink(head));
}

export function isMetalink({ fields }: ResponseHead): boolean {
  return isMetalinkType(fieldValue(fields, 'content-type'));
}

/** The client negotiated for another representation, a Metalink or a compressed one, which no digest of the file fits. */
export function isOtherThanFile(hop: Hop, head: ResponseHead, sent?: OriginRequest): boolean {
  if (sent && isCompressedOnRequest(head, sent)) return true;
  return isMetalink(head) && acceptsMetalink(hop) && !isMetalinkName(pathOf(hop.url));
}

export function acceptsMetalink({ fields }: Hop): boolean {
  return fieldValue(fields, 'accept')?.includes('metalink') ?? false;
}

/** A coding that was not offered is one that the server gives everybody. */
export function isCompressedOnRequest(
  head: ResponseHead,
  sent: Pick<OriginRequest, 'fields'>,
): boolean {
  const offered = fieldValue(sent.fields, 'accept-encoding')?.split(', ') ?? [];
  return offered.some((coding) => codingOf(head)?.includes(coding));
}

/** The head of a range, as that of the whole file. */
export function wholeHead(head: StoredResponse): StoredResponse {
  const isSlice =
    head.status === 206 || /^bytes/i.test(fieldValue(head.fields, 'content-range') ?? '');
  if (!isSlice || !isPayload(head)) return head;
  return {
    ...head,
    status: 200,
    statusText: 'OK',
    fields: withoutFields(head.fields, OF_THE_SLICE),
  };
}

export function nameIn({ fields }: ResponseHead): string | undefined {
  const disposition = fieldValue(fields, 'content-disposition');
  return disposition === undefined ? undefined : nameFromDisposition(disposition);
}
