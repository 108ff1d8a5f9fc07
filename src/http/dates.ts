import { parseSeconds } from './cache-control.js';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const TIME = String.raw`(?<hour>[01]\d|2[0-3]):(?<minute>[0-5]\d):(?<second>[0-5]\d|60)`;

/** RFC 9110 §5.6.7. Caches compare them without regard to case (RFC 9111 §4.2). */
const FORMATS = [
  String.raw`[a-z]{3}, (?<day>\d\d) (?<month>[a-z]{3}) (?<year>\d{4}) ${TIME} GMT`,
  String.raw`[a-z]{6,9}, (?<day>\d\d)-(?<month>[a-z]{3})-(?<year>\d\d) ${TIME} GMT`,
  String.raw`[a-z]{3} (?<month>[a-z]{3}) (?<day>[ \d]\d) ${TIME} (?<year>\d{4})`,
].map((format) => new RegExp(`^${format}$`, 'i'));

/** Milliseconds since 1970. `Date.parse` would make a date of "0". */
export function parseHttpDate(text: string | undefined): number | undefined {
  for (const format of text ? FORMATS : []) {
    const parts = format.exec(text ?? '')?.groups;
    const month = MONTHS.indexOf(parts?.month?.toLowerCase() ?? '');
    if (!parts || month === -1) continue;
    const written = Number(parts.year);
    const year = parts.year?.length === 2 ? written + (written < 70 ? 2000 : 1900) : written;
    const midnight = new Date(0);
    midnight.setUTCFullYear(year, month, Number(parts.day));
    // A day that the month lacks has rolled over into another month.
    if (midnight.getUTCMonth() !== month) return undefined;
    return midnight.setUTCHours(Number(parts.hour), Number(parts.minute), Number(parts.second));
  }
  return undefined;
}

/** How many milliseconds to wait (RFC 9110 §10.2.3). */
export function parseRetryAfter(value: string, now: number): number | undefined {
  const date = parseHttpDate(value);
  return date === undefined ? parseSeconds(value) : Math.max(0, date - now);
}
