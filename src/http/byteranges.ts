import { randomBytes } from 'node:crypto';
import { byteCount, union, type Span } from './extents.js';
import type { Field } from './fields.js';
import { frameMultipart } from './multipart.js';
import { formatContentRange } from './ranges.js';

/** The body of a 206: literal bytes and spans of the file, and the headers that describe it. */
export interface RangeLayout {
  fields: Field[];
  parts: (Buffer | Span)[];
}

/**
 * The satisfiable spans, in the order asked. Those that ask for the same bytes over and over are
 * merged, so that a short request cannot buy an endless response (RFC 9110 §17.15).
 */
export function selectSpans(asked: readonly (Span | undefined)[]): Span[] {
  const spans = asked.filter((span) => span !== undefined);
  const merged = union(spans);
  return byteCount(spans) > 2 * byteCount(merged) ? [...merged] : spans;
}

/** RFC 9110 §15.3.7 and §14.6 */
export function layOutRanges(
  spans: readonly Span[],
  file: { size: number | undefined; type: string | undefined },
): RangeLayout {
  const { size, type } = file;
  const [only, ...others] = spans;
  if (only && others.length === 0) {
    const fields: Field[] = [
      ['Content-Range', formatContentRange(only, size)],
      ['Content-Length', String(only.end - only.start)],
    ];
    return { fields: type ? [['Content-Type', type], ...fields] : fields, parts: [only] };
  }
  const boundary = randomBytes(12).toString('hex');
  const { contentType, contentLength, parts, tail } = frameMultipart(spans, {
    size,
    contentType: type,
    boundary,
  });
  return {
    fields: [
      ['Content-Type', contentType],
      ['Content-Length', String(contentLength)],
    ],
    parts: [...parts.flatMap(({ head, span }) => [head, span]), tail],
  };
}
