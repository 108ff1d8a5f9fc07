/** A run of bytes: `start` is included, `end` is not. `end` is Infinity for "to the end of the file". */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** A set of bytes, as sorted spans that neither touch nor overlap. */
export type Extents = readonly Span[];

export const WHOLE: Span = { start: 0, end: Infinity };

const NONE: Extents = [];

export function union(...sets: (readonly Span[])[]): Extents {
  // `flat` takes ten times as long.
  return mergeNear(NONE.concat(...sets), 0);
}

/** Sorts spans and joins those that at most `gap` bytes separate. */
export function mergeNear(spans: readonly Span[], gap: number): Extents {
  const merged: Span[] = [];
  const isSorted = spans.every(
    (span, at) => at === 0 || (spans[at - 1] ?? span).start <= span.start,
  );
  for (const span of isSorted ? spans : spans.toSorted((a, b) => a.start - b.start)) {
    if (!(span.end > span.start)) continue;
    const last = merged.at(-1);
    if (last && span.start - last.end <= gap) {
      merged[merged.length - 1] = { start: last.start, end: Math.max(last.end, span.end) };
    } else {
      merged.push(span);
    }
  }
  return merged;
}

/** The index of the first span that ends after `offset`. A delta has thousands of spans. */
function firstAfter(extents: Extents, offset: number): number {
  let [low, high] = [0, extents.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((extents[middle]?.end ?? Infinity) > offset) high = middle;
    else low = middle + 1;
  }
  return low;
}

export function subtract(from: Extents, taken: Extents): Extents {
  const left: Span[] = [];
  let next = firstAfter(taken, from[0]?.start ?? 0);
  for (const span of from) {
    let start = span.start;
    for (let hole = taken[next]; hole && hole.start < span.end; hole = taken[++next]) {
      if (hole.start > start) left.push({ start, end: hole.start });
      start = Math.max(start, hole.end);
      // It may reach into the next span too.
      if (hole.end > span.end) break;
    }
    if (start < span.end) left.push(start === span.start ? span : { start, end: span.end });
  }
  return left;
}

export function intersect(a: Extents, b: Extents): Extents {
  if (a.length > b.length) return intersect(b, a);
  const common: Span[] = [];
  for (const span of a) {
    let next = firstAfter(b, span.start);
    for (let other = b[next]; other && other.start < span.end; other = b[++next]) {
      const start = Math.max(span.start, other.start);
      const end = Math.min(span.end, other.end);
      if (start < end) common.push({ start, end });
    }
  }
  return common;
}

export function covers(held: Extents, wanted: Extents): boolean {
  return subtract(wanted, held).length === 0;
}

export function byteCount(extents: readonly Span[]): number {
  return extents.reduce((sum, { start, end }) => sum + end - start, 0);
}

/** Where the run that holds `offset` ends; `offset` itself if that byte is not in the set. */
export function runEnd(extents: Extents, offset: number): number {
  const run = extents[firstAfter(extents, offset)];
  return run && run.start <= offset ? run.end : offset;
}

/** Cuts a finite span at every multiple of `size`. */
export function* cutAtMultiples({ start, end }: Span, size: number): Generator<Span> {
  while (start < end) {
    const next = Math.min(end, (Math.floor(start / size) + 1) * size);
    yield { start, end: next };
    start = next;
  }
}
