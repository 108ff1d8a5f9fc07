import { createHash } from 'node:crypto';
import { namesIn } from './cache-control.js';
import { fieldValue, type Fields } from './fields.js';

/** Lists of names, whose order and letter case mean nothing. */
const UNORDERED = ['accept-language', 'accept-charset', 'accept-encoding'];

/** Equal for two requests that may share a response (RFC 9111 §4.1). A hash, since the values may be secrets. */
export function variantOf(response: Fields, request: Fields): string {
  const names = namesIn(fieldValue(response, 'vary'));
  if (names.length === 0) return '';
  const selecting = [...new Set(names)]
    .sort()
    .map((name) => [name, normalise(name, fieldValue(request, name))]);
  return createHash('sha256').update(JSON.stringify(selecting)).digest('hex').slice(0, 32);
}

function normalise(name: string, value: string | undefined): string[] | null {
  // Inside a quoted string, commas and spaces are data.
  if (value?.includes('"')) return [value.trim()];
  const members = value?.split(',').map((member) => member.trim());
  if (!members || !UNORDERED.includes(name)) return members ?? null;
  return members.map((member) => member.toLowerCase().replace(/\s/g, '')).sort();
}
