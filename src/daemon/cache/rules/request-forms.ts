import { covers } from '../../../http/extents.js';
import { fieldValue } from '../../../http/fields.js';
import { formatRangeHeader, parseContentRange } from '../../../http/ranges.js';
import { isPayload } from '../../../http/statuses.js';
import { RANGE_REFUSALS } from '../../transfer/sources/byte-source.js';
import { place } from '../../transfer/verifying/placement.js';
import { badResponse } from '../../upstream/failure.js';
import { acceptField } from '../origin-request.js';
import type { OriginResponse, RequestForm, Target } from '../target.js';
import { needsAuthorization } from '../visibility.js';
import { RangeNotSatisfiable, wantedBy, wantedOf } from '../wanted.js';
import { isMetalinkToRead } from './responses.js';
import { judgeStorability } from './storability.js';
import { lacksValidator, versionOf } from './versions.js';

/** Below this, a second request costs more than the rest of the file. */
const WORTH_ASKING_AGAIN_BYTES = 256 * 1024;
/** 406 is the status for an unwelcome `Accept`, but APIs also use the other two. */
const ACCEPT_REFUSALS = [400, 406, 415];

/** The form in which to ask again; undefined if the response will do. No change is made twice. */
export function nextForm(
  target: Target,
  response: OriginResponse,
  now: number,
): RequestForm | undefined {
  const { form } = response.sent;
  const change = form.breadth === 'verbatim' ? undefined : changeAfter(target, response, now);
  return change && { ...form, ...change };
}

function changeAfter(
  target: Target,
  response: OriginResponse,
  now: number,
): Partial<RequestForm> | undefined {
  const { head, sent } = response;
  const isMetalink = isMetalinkToRead(target, head);
  if (sent.form.mayReuse && [...RANGE_REFUSALS, 403, 500].includes(head.status))
    return { mayReuse: false };
  if (sent.range && RANGE_REFUSALS.includes(head.status)) return afterRefusal(target, response);
  if (
    ACCEPT_REFUSALS.includes(head.status) &&
    acceptField(target, sent.form).length > acceptField(target).length
  )
    return { withoutMetalink: true };
  if (sent.method === 'HEAD') {
    const { confirmsSize: size } = sent.form;
    const isOtherSize =
      size !== undefined && isPayload(head) && place(head, response.url).size !== size;
    return isMetalink || isOtherSize || head.status >= 400 ? { needsBody: true } : undefined;
  }
  if (!isPayload(head)) return undefined;
  if (isMetalink) return head.status === 206 && sent.range ? { breadth: 'whole' } : undefined;
  const closed = withClosedRange(target, response);
  if (closed) return closed;

  const { ranges, conditions = [], policy } = target.request;
  if (policy.unstorable === 'relay' && !judgeStorability(target, response, now).store) {
    const isAsAsked =
      sent.range === (ranges && formatRangeHeader(ranges)) && !fieldValue(conditions, 'if-range');
    return head.status === 206 && !isAsAsked ? { breadth: 'verbatim' } : undefined;
  }
  return afterUnvalidatedRange(target, response);
}

/** Some servers refuse `-500` or `500-`, or a range that reaches past the end, and take the same bytes written out. */
function afterRefusal(
  { request: { ranges } }: Target,
  { head, sent }: OriginResponse,
): Partial<RequestForm> {
  const { form, range = '' } = sent;
  const stated =
    head.status === 416
      ? parseContentRange(fieldValue(head.fields, 'content-range') ?? '')?.size
      : undefined;
  if (ranges && stated !== undefined && wantedBy(ranges, stated).length === 0)
    throw new RangeNotSatisfiable(ranges, stated);
  if (form.rangeForm || (!ranges && stated !== undefined)) return { breadth: 'whole' };
  if (stated !== undefined) return { rangeForm: 'closed', size: stated };
  if (isClosed(range)) return { breadth: 'whole' };
  return { rangeForm: ranges ? 'probe' : 'closed' };
}

/** Once the size is known: from a probe, or from a server that has ranges and yet ignored this form of one. */
function withClosedRange(
  { request: { ranges } }: Target,
  { head, url, sent }: OriginResponse,
): Partial<RequestForm> | undefined {
  const { range, form } = sent;
  if (!ranges || range === undefined || form.rangeForm === 'closed') return undefined;
  const { size, isWhole } = place(head, url);
  if (form.rangeForm === 'probe' && isWhole) return undefined;
  if (form.rangeForm === 'probe' && size === undefined)
    return { breadth: 'whole', rangeForm: 'closed' };
  const isIgnored =
    isWhole &&
    !isClosed(range) &&
    range !== 'bytes=0-' &&
    (size ?? 0) > WORTH_ASKING_AGAIN_BYTES &&
    fieldValue(head.fields, 'accept-ranges') === 'bytes';
  if (size === undefined || !(isIgnored || form.rangeForm === 'probe')) return undefined;
  if (wantedBy(ranges, size).length === 0) throw new RangeNotSatisfiable(ranges, size);
  return { rangeForm: 'closed', size };
}

/** Without a strong validator or a digest, one response has to bring everything. */
function afterUnvalidatedRange(
  target: Target,
  response: OriginResponse,
): Partial<RequestForm> | undefined {
  const { head, url, statement, sent } = response;
  const { ranges } = target.request;
  const { span, size, isWhole } = place(head, url);
  const hasDigest =
    statement.claims.length > 0 || (!ranges && target.file.expectation.claims.length > 0);
  if (
    isWhole ||
    (hasDigest && !needsAuthorization(target)) ||
    !lacksValidator(versionOf(target, response))
  )
    return undefined;
  if (covers([span], wantedOf(head, ranges, size))) return undefined;
  const { breadth } = sent.form;
  if (breadth === 'whole')
    throw badResponse(
      url,
      'the server sends only slices, and nothing to tell their versions apart',
    );
  return { breadth: breadth === 'missing' && ranges ? 'span' : 'whole', size };
}

function isClosed(range: string): boolean {
  return /^bytes=\d+-\d+$/.test(range);
}
