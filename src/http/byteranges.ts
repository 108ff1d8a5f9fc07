import { randomBytes } from 'node:crypto';
import { byteCount, union, type Span } from './extents.js';
import type { Field } from './fields.js';
import { formatContentRange } from './ranges.js';

/** The body of a 206: literal bytes and spans of the file, and the headers that describe it. */
export interface RangeLayout {
  fields: Field[];
  parts: (Buffer | Span)[];
}

interface Representation {
  size: number | undefined;
  type: string | undefined;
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

/** RFC 9110 §15.3.7 */
export function layOutRanges(spans: readonly Span[], file: Representation): RangeLayout {
  const { size, type } = file;
  const [only, ...others] = spans;
  if (only && others.length === 0) {
    const fields: Field[] = [
      ['Content-Range', formatContentRange(only, size)],
      ['Content-Length', String(only.end - only.start)],
    ];
    return { fields: type ? [['Content-Type', type], ...fields] : fields, parts: [only] };
  }
  return layOutMultipart(spans, file);
}

/** RFC 9110 §14.6 */
function layOutMultipart(spans: readonly Span[], { size, type }: Representation): RangeLayout {
  const boundary = randomBytes(12).toString('hex');
  // The line break before a boundary belongs to it (RFC 2046 §5.1.1).
  const delimiter = `\r\n--${boundary}`;
  const typeLine = type ? `Content-Type: ${type}\r\n` : '';
  const framed = spans.flatMap((span) => {
    const rangeLine = `Content-Range: ${formatContentRange(span, size)}\r\n`;
    return [Buffer.from(`${delimiter}\r\n${typeLine}${rangeLine}\r\n`, 'latin1'), span];
  });
  const parts = [...framed, Buffer.from(`${delimiter}--\r\n`)];
  const framing = parts.reduce((sum, part) => sum + (Buffer.isBuffer(part) ? part.length : 0), 0);
  return {
    fields: [
      ['Content-Type', `multipart/byteranges; boundary=${boundary}`],
      ['Content-Length', String(framing + byteCount(spans))],
    ],
    parts,
  };
}
