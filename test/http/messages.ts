import type { Field } from '../../src/http/fields.js';

/** A whole second, since HTTP dates have no finer unit. */
export const START = Date.UTC(2024, 4, 1, 12);

/** Header lines, written as on the wire. */
export function lines(...written: string[]): Field[] {
  return written.map((line) => {
    const colon = line.indexOf(':');
    return [line.slice(0, colon), line.slice(colon + 1).trim()];
  });
}

/** The HTTP date so many seconds after START. */
export function dateAt(seconds: number): string {
  return new Date(START + seconds * 1000).toUTCString();
}
