import { byteCount, type Span } from './extents.js';
import { formatContentRange } from './ranges.js';

/** A multipart/byteranges body is each part's `head` and then its bytes, and at last `tail`. */
export interface Multipart {
  contentType: string;
  contentLength: number;
  parts: { head: Buffer; span: Span }[];
  tail: Buffer;
}

export interface MultipartFile {
  size: number | undefined;
  contentType?: string;
  /** Must not occur in the file, so make it random. */
  boundary: string;
}

/** Frames finite spans in the order given (RFC 9110 §14.6). */
export function frameMultipart(
  spans: readonly Span[],
  { size, contentType, boundary }: MultipartFile,
): Multipart {
  const typeLine = contentType ? `Content-Type: ${contentType}\r\n` : '';
  // The line break before a boundary belongs to it (RFC 2046 §5.1.1).
  const delimiter = `\r\n--${boundary}`;
  const parts = spans.map((span) => {
    const rangeLine = `Content-Range: ${formatContentRange(span, size)}\r\n`;
    return { head: Buffer.from(`${delimiter}\r\n${typeLine}${rangeLine}\r\n`, 'latin1'), span };
  });
  const tail = Buffer.from(`${delimiter}--\r\n`, 'latin1');
  const framing = parts.reduce((sum, { head }) => sum + head.length, tail.length);
  return {
    contentType: `multipart/byteranges; boundary=${boundary}`,
    contentLength: framing + byteCount(spans),
    parts,
    tail,
  };
}
