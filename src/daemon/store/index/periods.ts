import type { Period } from '../../../protocol/dashboard.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
/** The first Monday of 1970, from which weeks are counted. */
const FIRST_MONDAY = 4 * DAY;

/** As in a round-robin database, each period is a fixed number of intervals. */
const RESOLUTIONS: Record<Period, { step: number; count: number }> = {
  hour: { step: MINUTE, count: 60 },
  day: { step: 30 * MINUTE, count: 48 },
  week: { step: 3 * HOUR, count: 56 },
  month: { step: DAY, count: 30 },
  year: { step: 7 * DAY, count: 52 },
};

export interface Intervals {
  step: number;
  count: number;
  /** The starts of the oldest and the newest. */
  first: number;
  last: number;
  /** What starts before this is out of the period. It allows for a change to or from summer time. */
  cutoff: number;
}

/** The period that ends at this time. Its days begin at local midnight. */
export function intervalsOf(period: Period, time: number): Intervals {
  const { step, count } = RESOLUTIONS[period];
  const origin = FIRST_MONDAY + new Date(time).getTimezoneOffset() * MINUTE;
  const last = origin + Math.floor((time - origin) / step) * step;
  const first = last - (count - 1) * step;
  return { step, count, first, last, cutoff: first - step / 2 };
}
