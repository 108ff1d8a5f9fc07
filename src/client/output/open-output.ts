import { dirname } from 'node:path';
import { AtomicFile } from './atomic-file.js';
import { assertWritable, type Place } from './paths.js';
import type { Evictor } from './room.js';
import { SpecialFile, type Sink } from './sink.js';

/** Fails now, and not after the transfer, if the place cannot be written. */
export function openOutput(place: Place, daemon: Evictor): Sink {
  if (place.type === 'stream') return place.sink;
  if (place.type === 'special') return new SpecialFile(place.path);
  assertWritable(dirname(place.path));
  return new AtomicFile(place.path, daemon);
}
