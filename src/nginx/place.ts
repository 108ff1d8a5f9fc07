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

const BY_HAND = 'Describe the server with --template, --proxy-pass and --location instead.';

/** The key depends on something that only a running nginx knows. */
export function cannotTell(place: Place | undefined, what: string, hint = BY_HAND): SemelError {
  return configError(place, `semel cannot evaluate ${what}`, hint);
}

/** The request is answered before it reaches a cache. */
export function hasNoKey(place: Place, why: string): SemelError {
  return new SemelError('not-cached', placed(place, `${why}, so the request has no cache key`), {
    hint: 'Check the scheme, host, port and path of the URL.',
  });
}
