import { codingOf } from '../../../http/codings.js';
import type { Span } from '../../../http/extents.js';
import { fieldValue, type ResponseHead } from '../../../http/fields.js';
import { parseContentRange } from '../../../http/ranges.js';
import type { HttpUrl } from '../../../http/url.js';
import { badResponse } from '../../upstream/failure.js';

/** Which bytes of the file a response carries. */
export interface Placement {
  span: Span;
  size: number | undefined;
  /** The body is the file from its first byte, whatever was asked for. */
  isWhole: boolean;
  /** Only the closing of the connection ends the body, so a cut looks like its end. */
  closeDelimited: boolean;
  /** The content coding; empty for none. */
  coding: string;
}

/** Trusts the response, not the request, and cross-checks its status and lengths. */
export function place(head: ResponseHead, url: HttpUrl): Placement {
  const { status, fields } = head;
  const stated = fieldValue(fields, 'content-length') ?? '';
  const length = status === 204 ? 0 : /^\d{1,15}$/.test(stated) ? Number(stated) : undefined;
  const closeDelimited =
    length === undefined && !head.isHttp2 && !fieldValue(fields, 'transfer-encoding');
  const coding = codingOf(head) ?? '';
  const range = [200, 206].includes(status)
    ? parseContentRange(fieldValue(fields, 'content-range') ?? '')
    : undefined;

  if (!range?.span) {
    if (status === 206) throw badResponse(url, 'a 206 came without a usable Content-Range');
    return {
      span: { start: 0, end: length ?? Infinity },
      size: length,
      isWhole: true,
      closeDelimited,
      coding,
    };
  }
  // Some servers label a slice 200. Its Content-Range gives it away.
  const { start, end } = range.span;
  if (length !== undefined && length > end - start) {
    throw badResponse(url, `a body of ${length} bytes came with a Content-Range of ${end - start}`);
  }
  const span = { start, end: Math.min(end, start + (length ?? Infinity)) };
  return { span, size: range.size, isWhole: false, closeDelimited, coding };
}

/** Many servers that honour ranges do not say so, but this one says the opposite (RFC 9110 §14.3). */
export function refusesRanges({ fields }: ResponseHead): boolean {
  return fieldValue(fields, 'accept-ranges')?.toLowerCase() === 'none';
}

export function isWebPage({ fields }: ResponseHead): boolean {
  return /^\s*text\/html/i.test(fieldValue(fields, 'content-type') ?? '');
}
