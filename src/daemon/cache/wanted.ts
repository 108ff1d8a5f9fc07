import { SemelError } from '../../errors.js';
import { formatSize } from '../../formats/units.js';
import { intersect, mergeNear, WHOLE, type Extents, type Span } from '../../http/extents.js';
import type { ResponseHead } from '../../http/fields.js';
import { formatRangeSpec, resolveRange, type RangeSpec } from '../../http/ranges.js';
import { isPayload } from '../../http/statuses.js';

/** Ranges this close together are fetched as one. */
const NEAR_RANGES = 4096;

export class RangeNotSatisfiable extends SemelError {
  readonly size: number;

  constructor(ranges: readonly RangeSpec[], size: number) {
    const [first] = ranges.map(formatRangeSpec);
    super(
      'range-not-satisfiable',
      `the range ${first ?? ''} is past the end: the file has ${size} bytes (${formatSize(size)})`,
      {
        hint: size > 0 ? `Its bytes are 0-${size - 1}.` : 'The file is empty.',
      },
    );
    this.size = size;
  }
}

/** The span of each range. While the size is unknown, a suffix range counts as the whole file. */
export function spansOf(
  ranges: readonly RangeSpec[],
  size: number | undefined,
): (Span | undefined)[] {
  return ranges.map((range) => {
    if (size !== undefined) return resolveRange(range, size);
    return 'suffix' in range ? WHOLE : { start: range.first, end: (range.last ?? Infinity) + 1 };
  });
}

/** The bytes that a request needs; none if all its ranges are past the end. */
export function wantedBy(
  ranges: readonly RangeSpec[] | undefined,
  size: number | undefined,
): Extents {
  if (!ranges) return [WHOLE];
  return mergeNear(
    spansOf(ranges, size).flatMap((span) => span ?? []),
    NEAR_RANGES,
  );
}

/** The same, within one response's body. Ranges apply to a file, not to an error page. */
export function wantedOf(
  head: Pick<ResponseHead, 'status'>,
  ranges: readonly RangeSpec[] | undefined,
  size: number | undefined,
): Extents {
  const wanted = wantedBy(isPayload(head) ? ranges : undefined, size);
  return intersect(wanted, [{ start: 0, end: size ?? Infinity }]);
}
