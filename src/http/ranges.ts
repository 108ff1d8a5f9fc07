import { SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';
import type { Span } from './extents.js';

/** zchunk asks for up to 255 at a time. */
export const MAX_RANGES = 1024;

export type RangeSpec = { first: number; last?: number } | { suffix: number };

/** Undefined means that the header is to be ignored (RFC 9110 §14.2). */
export function parseRangeHeader(value: string): RangeSpec[] | undefined {
  const list = /^\s*bytes\s*=(.*)$/i.exec(value)?.[1];
  const specs = list === undefined ? [] : itemsOf(list).map(parseSpec);
  const isValid = specs.length > 0 && specs.length <= MAX_RANGES;
  return isValid && specs.every((spec) => spec !== undefined) ? specs : undefined;
}

/** As people type it: `0-99`, `500-`, `-500` or `bytes=0-99,-500`. */
export function parseRangeArgument(text: string): RangeSpec[] {
  const items = itemsOf(text.replace(/^\s*bytes\s*=/i, ''));
  if (items.length === 0) throw badRange(text, 'it is empty');
  if (items.length > MAX_RANGES) throw badRange(text, `it has more than ${MAX_RANGES} parts`);
  return items.map((item) => {
    const spec = parseSpec(item);
    if (spec && !('suffix' in spec && spec.suffix === 0)) return spec;
    if (spec) throw badRange(item, 'it names no bytes');
    const isReversed = /^\d+-\d+$/.test(item);
    throw badRange(
      item,
      isReversed ? 'it ends before it starts' : 'it is not FIRST-LAST, FIRST- or -LENGTH',
    );
  });
}

export function formatRangeSpec(spec: RangeSpec): string {
  return 'suffix' in spec ? `-${spec.suffix}` : `${spec.first}-${spec.last ?? ''}`;
}

export function formatRangeHeader(specs: readonly RangeSpec[]): string {
  return `bytes=${specs.map(formatRangeSpec).join(',')}`;
}

/** Undefined if the range is unsatisfiable (RFC 9110 §14.1.2). */
export function resolveRange(spec: RangeSpec, size: number): Span | undefined {
  const start = 'suffix' in spec ? Math.max(0, size - spec.suffix) : spec.first;
  const end = 'suffix' in spec ? size : Math.min(size, (spec.last ?? size) + 1);
  return start < end ? { start, end } : undefined;
}

/** RFC 9110 §14.4, and `bytes=`, which some servers write. */
export function parseContentRange(value: string): { span?: Span; size?: number } | undefined {
  const match = /^\s*bytes[\s=]+(?:(\d{1,15})-(\d{1,15})|\*)\s*\/\s*(\d{1,15}|\*)\s*$/i.exec(value);
  if (!match) return undefined;
  const [, first, last, total] = match;
  const size = total === '*' ? undefined : Number(total);
  if (first === undefined) return size === undefined ? undefined : { size };
  const span = { start: Number(first), end: Number(last) + 1 };
  return span.start < span.end && span.end <= (size ?? Infinity) ? { span, size } : undefined;
}

/** Without a span, the form for a 416. */
export function formatContentRange(span: Span | undefined, size: number | undefined): string {
  return `bytes ${span ? `${span.start}-${span.end - 1}` : '*'}/${size ?? '*'}`;
}

function itemsOf(list: string): string[] {
  return list
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);
}

function parseSpec(item: string): RangeSpec | undefined {
  const [, first = '', last = ''] = /^(\d*)-(\d*)$/.exec(item) ?? [];
  if (first === '') return last === '' ? undefined : { suffix: offset(last) };
  if (last === '') return { first: offset(first) };
  return offset(first) <= offset(last) ? { first: offset(first), last: offset(last) } : undefined;
}

/** No file is this long, and sums of such numbers stay exact. */
function offset(digits: string): number {
  return Math.min(Number(digits), 10 ** 15 - 1);
}

function badRange(text: string, why: string): SemelError {
  return new SemelError('bad-range', `${quoted(text)} is not a range: ${why}`, {
    hint: 'Write 0-99 for the first hundred bytes, 500- for the rest from there, or -500 for the last 500.',
  });
}

export function specOf({ start, end }: Span): RangeSpec {
  return { first: start, last: end === Infinity ? undefined : end - 1 };
}
