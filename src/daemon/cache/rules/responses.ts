import { nameFromDisposition } from '../../../formats/file-name.js';
import { isMetalinkName, isMetalinkType } from '../../../formats/metalink/media-type.js';
import { isZsyncName } from '../../../formats/zsync.js';
import { codingOf } from '../../../http/codings.js';
import { fieldValue, withoutFields, type Fields, type ResponseHead } from '../../../http/fields.js';
import type { StoredResponse } from '../../../http/freshness.js';
import { isPayload, isRedirect } from '../../../http/statuses.js';
import { pathOf } from '../../../http/url.js';
import type { Target } from '../target.js';
import { mayServeStale } from './reuse.js';

const OF_THE_SLICE = ['content-range', 'content-length', 'content-digest', 'content-md5'];

/** Whether the client gets this response. If not, it is a redirect to follow or an error to fail with. */
export function isAnswer(target: Target, head: ResponseHead, now: number): boolean {
  if (isPayload(head)) return true;
  if (isRedirect(head)) return !followsRedirects(target);
  if (target.request.policy.errors === 'fail') return false;
  const { status } = head;
  if (
    status === 404 &&
    target.file.repository?.isOptional &&
    target.file.expectation.claims.length === 0
  )
    return true;
  if (status < 400 || status === 412 || status === 416) return true;
  return (
    !target.attempt.hasAlternative && !mayServeStale(target, { code: 'http-status', status }, now)
  );
}

/** We also follow a redirect that announced a digest: if the client followed it, the digest would be lost. */
export function followsRedirects({ request, file }: Target): boolean {
  return request.policy.redirects === 'follow' || file.announced !== undefined;
}

export function negotiatesMetalink({ request, file }: Target): boolean {
  return request.policy.mirrorLists === 'negotiate' && file.readsMirrorLists;
}

export function namesMetalink(target: Target): boolean {
  return (
    negotiatesMetalink(target) &&
    ([target.url, target.attempt.source].some((url) => isMetalinkName(pathOf(url))) ||
      namesZsync(target))
  );
}

/** A .zsync URL stands for the file that it describes, as a Metalink does. */
export function namesZsync({ attempt }: Target): boolean {
  return isZsyncName(pathOf(attempt.source));
}

/** Whether a response is a document for us to read, rather than the file. */
export function isMetalinkToRead(target: Target, head: ResponseHead): boolean {
  return (
    negotiatesMetalink(target) && isPayload(head) && (namesMetalink(target) || isMetalink(head))
  );
}

export function isMetalink({ fields }: ResponseHead): boolean {
  return isMetalinkType(fieldValue(fields, 'content-type'));
}

/** The client negotiated for another representation, a Metalink or a compressed one, which no digest of the file fits. */
export function isOtherThanFile(
  target: Target,
  head: ResponseHead,
  sent?: { fields: Fields },
): boolean {
  if (sent && isCompressedOnRequest(head, sent)) return true;
  return isMetalink(head) && acceptsMetalink(target) && !isMetalinkName(pathOf(target.url));
}

export function acceptsMetalink({ fields }: Target): boolean {
  return fieldValue(fields, 'accept')?.includes('metalink') ?? false;
}

/** Whether the body has a coding that this request offered. Any other coding is one that every client gets. */
export function isCompressedOnRequest(head: ResponseHead, sent: { fields: Fields }): boolean {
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
