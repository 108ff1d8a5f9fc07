import { dirname } from 'node:path';
import { SemelError } from '../../errors.js';
import { AtomicFile } from './atomic-file.js';
import { assertWritable, isStandardOutput, type Place } from './paths.js';
import { SpecialFile, standardOutput, type Sink } from './sink.js';

/** Fails now, and not after the transfer, if the place cannot be written. */
export function openOutput(place: Place): Sink {
  if (place.type === 'stdout') return standardOutput;
  if (place.type === 'special') return new SpecialFile(place.path);
  assertWritable(dirname(place.path));
  return new AtomicFile(place.path);
}

/** Standard output carries either the bytes or the JSON. */
export function checkOutputFlag(output: string | undefined, json: boolean): void {
  if (output === '') {
    throw new SemelError('usage', '-o needs a file name', {
      hint: 'Use -o - for standard output.',
    });
  }
  if (json && isStandardOutput(output)) {
    throw new SemelError('usage', '--json and -o - both need standard output', {
      hint: 'Write the bytes to a file, or leave out --json.',
    });
  }
}
