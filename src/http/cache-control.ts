import { fieldValue, type Fields } from './fields.js';

/** By lower-case name. A directive without an argument has an empty one. */
export type Directives = ReadonlyMap<string, string>;

const DIRECTIVE = /([^\s,="]+)(?:=(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;
/** These name the fields that they restrict, or with no argument restrict the whole response. */
const RESTRICTIONS = ['private', 'no-cache'];
const NONE: Directives = new Map();
/** RFC 9111 §1.2.2 */
const MAX_DELTA_SECONDS = 2 ** 31;

/** Of a repeated directive the first counts (RFC 9111 §4.2.1), except that restrictions add up. */
export function parseCacheControl(fields: Fields): Directives {
  const value = fieldValue(fields, 'cache-control');
  if (value === undefined) return NONE;
  const directives = new Map<string, string>();
  for (const [, written = '', inQuotes, bare] of value.matchAll(DIRECTIVE)) {
    const name = written.toLowerCase();
    const argument = inQuotes ?? bare ?? '';
    const earlier = directives.get(name);
    if (earlier === undefined) {
      directives.set(name, argument);
    } else if (RESTRICTIONS.includes(name)) {
      directives.set(name, earlier && argument ? `${earlier}, ${argument}` : '');
    }
  }
  return directives;
}

/** A count of seconds, in milliseconds. */
export function parseSeconds(text: string | undefined): number | undefined {
  return text !== undefined && /^\d+$/.test(text)
    ? Math.min(Number(text), MAX_DELTA_SECONDS) * 1000
    : undefined;
}

/** The members of a comma-separated list, in lower case. */
export function namesIn(list: string | undefined): string[] {
  return list?.toLowerCase().match(/[^\s,]+/g) ?? [];
}
