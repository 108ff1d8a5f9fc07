import { SemelError } from '../errors.js';
import { quoted } from './printable.js';

const SIZE = /^(\d+(?:\.\d+)?) *(?:([kmgtp])(i?b|i)?|b)?$/i;
const SIZE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const DURATION_PART = /(\d+(?:\.\d+)?) *(ms|[smhdwMy]|$) */gy;
const MILLISECONDS = new Map([
  ['ms', 1],
  ['s', SECOND],
  ['m', MINUTE],
  ['h', HOUR],
  ['d', DAY],
  ['w', 7 * DAY],
  ['M', 30 * DAY],
  ['y', 365 * DAY],
]);

/** Bytes. `20g` and `20GiB` count in 1024s and `20GB` in 1000s, as in nginx and coreutils. */
export function parseSize(text: string): number {
  const [, amount, prefix, suffix] = SIZE.exec(text.trim().toLowerCase()) ?? [];
  const exponent = prefix === undefined ? 0 : 'kmgtp'.indexOf(prefix) + 1;
  const bytes = Number(amount) * (suffix === 'b' ? 1000 : 1024) ** exponent;
  if (bytes <= Number.MAX_SAFE_INTEGER) return Math.round(bytes);
  const why = amount === undefined ? 'is not a size' : 'is too large a size';
  throw new SemelError('bad-input', `${quoted(text)} ${why}`, {
    hint: 'Write a number of bytes, or a size such as 512k, 20g or 20GB.',
  });
}

/** Milliseconds. As in nginx, parts add up (`1h30m`), `M` is a month and a bare number is seconds. */
export function parseDuration(text: string): number {
  const trimmed = text.trim();
  let total = 0;
  let consumed = 0;
  for (const [part, amount, unit = ''] of trimmed.matchAll(DURATION_PART)) {
    total += Number(amount) * (MILLISECONDS.get(unit) ?? SECOND);
    consumed += part.length;
  }
  const wellFormed = consumed > 0 && consumed === trimmed.length;
  if (wellFormed && total <= Number.MAX_SAFE_INTEGER) return Math.round(total);
  const why = wellFormed ? 'is too long a time' : 'is not a length of time';
  throw new SemelError('bad-input', `${quoted(text)} ${why}`, {
    hint: 'Write a number of seconds, or a time such as 500ms, 30s, 1h30m or 90d.',
  });
}

/** `512 B`, `1.5 MiB`, `192 MiB`. */
export function formatSize(bytes: number): string {
  let amount = bytes;
  let exponent = 0;
  while (Math.round(amount) >= 1024 && exponent < SIZE_UNITS.length - 1) {
    amount /= 1024;
    exponent += 1;
  }
  const decimals = exponent > 0 && amount < 99.95 ? 1 : 0;
  return `${amount.toFixed(decimals)} ${SIZE_UNITS[exponent] ?? ''}`;
}

/** `250ms`, `7.5s`, `1h30m`: at most two units, in a spelling that `parseDuration` reads. */
export function formatDuration(milliseconds: number): string {
  if (Math.round(milliseconds) < SECOND) return `${Math.round(milliseconds)}ms`;
  if (milliseconds < 10 * SECOND) return `${Math.round(milliseconds / 100) / 10}s`;
  const rounded = Math.round(milliseconds / SECOND) * SECOND;
  const parts = [
    { unit: 'd', count: Math.floor(rounded / DAY) },
    { unit: 'h', count: Math.floor((rounded % DAY) / HOUR) },
    { unit: 'm', count: Math.floor((rounded % HOUR) / MINUTE) },
    { unit: 's', count: (rounded % MINUTE) / SECOND },
  ];
  const first = parts.findIndex(({ count }) => count > 0);
  return parts
    .slice(first, first + 2)
    .map(({ unit, count }) => (count > 0 ? `${count}${unit}` : ''))
    .join('');
}

/** `1 file`, `3 files`. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Rounded down, so that 100% means all. */
export function formatShare(part: number, whole: number): string {
  return `${whole > 0 ? Math.min(100, Math.floor((100 * part) / whole)) : 0}%`;
}
