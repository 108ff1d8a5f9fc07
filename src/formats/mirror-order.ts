import { SemelError } from '../errors.js';
import type { Mirror } from './description.js';
import { printable } from './printable.js';

/** RFC 5854 §4.2.16.1 and RFC 6249 §3.1: also the priority of a mirror that states none. */
export const LOWEST_PRIORITY = 999_999;

/** Best first: in the user's country (or countries, as `de,fr`), then preferred, then by priority. */
export function orderMirrors(mirrors: readonly Mirror[], location?: string): Mirror[] {
  const countries: string[] = location?.toLowerCase().match(/[a-z]+/g) ?? [];
  const distance = (mirror: Mirror) => {
    const index = countries.indexOf(mirror.location ?? '');
    return index === -1 ? countries.length : index;
  };
  const ordered = mirrors.toSorted(
    (a, b) =>
      distance(a) - distance(b) ||
      Number(b.preferred ?? false) - Number(a.preferred ?? false) ||
      a.priority - b.priority,
  );
  const byUrl = new Map<string, Mirror>();
  for (const mirror of ordered) if (!byUrl.has(mirror.url)) byUrl.set(mirror.url, mirror);
  return [...byUrl.values()];
}

/** A mirror whose priority is missing or out of range is kept, with the lowest priority. */
export function readPriority(text = ''): number {
  return /^\s*\d+\s*$/.test(text)
    ? Math.min(Math.max(Number(text), 1), LOWEST_PRIORITY)
    : LOWEST_PRIORITY;
}

export function readCountry(text = ''): Pick<Mirror, 'location'> {
  const location = text.trim().toLowerCase();
  return /^[a-z]{2}$/.test(location) ? { location } : {};
}

export function noMirrors(name: string, skippedSchemes: readonly string[]): SemelError {
  if (skippedSchemes.includes('http')) {
    const problem = `the Metalink came over https, but has only http mirrors of ${name}, and no hash to check the bytes`;
    return new SemelError('bad-redirect', problem, {
      hint: 'Give --checksum, or accept the risk with --allow-downgrade.',
    });
  }
  const only = skippedSchemes.length > 0 ? `, only ${printable(skippedSchemes.join(', '))}` : '';
  return new SemelError('no-source', `${name} has no http or https mirror${only}`, {
    hint: 'Give one with --mirror URL.',
  });
}
