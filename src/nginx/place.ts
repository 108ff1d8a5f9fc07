import { SemelError } from '../errors.js';
import { printable } from '../formats/printable.js';

/** Where in a configuration something was written. */
export interface Place {
  file: string;
  line: number;
}

export function placed(place: Place | undefined, message: string): string {
  return place ? `${printable(place.file)}, line ${place.line}: ${message}` : message;
}

export function configError(place: Place | undefined, message: string, hint: string): SemelError {
  return new SemelError('bad-config', placed(place, message), { hint });
}

/** Adds the place, if there is one, to whatever `read` refuses. */
export function readAt<Value>(place: Place | undefined, read: () => Value): Value {
  try {
    return read();
  } catch (error) {
    throw place && error instanceof SemelError
      ? configError(place, error.message, error.hint)
      : error;
  }
}
