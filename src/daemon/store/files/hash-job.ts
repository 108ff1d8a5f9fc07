import { closeSync, openSync, readSync } from 'node:fs';
import type { Algorithm, Digest } from '../../../formats/description.js';
import { Hashes } from '../../../formats/hashes.js';
import type { Segment } from './layout.js';

/** One step of hashing a file: these segments follow those of the job's earlier steps. */
export interface HashStep {
  job: number;
  algorithms: readonly Algorithm[];
  segments: Segment[];
  last: boolean;
}

export interface HashReply {
  job: number;
  digests: Digest[];
  failure?: { message: string; code: string | undefined };
}

const buffer = Buffer.allocUnsafeSlow(256 * 1024);
const jobs = new Map<number, Hashes>();

/** Blocks its thread. Returns the digests after the last step, and none before. */
export function runHashStep({ job, algorithms, segments, last }: HashStep): Digest[] {
  const hashes = jobs.get(job) ?? new Hashes(algorithms);
  jobs.delete(job);
  for (const segment of segments) {
    for (const bytes of readSegment(segment)) hashes.update(bytes);
  }
  if (last) return hashes.digests();
  jobs.set(job, hashes);
  return [];
}

function* readSegment({ path, start, end }: Segment): Generator<Buffer> {
  if (start === end) return;
  const descriptor = openSync(path, 'r');
  try {
    for (let position = start; position < end;) {
      const wanted = Math.min(buffer.length, end - position);
      const length = readSync(descriptor, buffer, 0, wanted, position);
      if (length === 0) throw new Error('the file is shorter than the index says');
      position += length;
      yield buffer.subarray(0, length);
    }
  } finally {
    closeSync(descriptor);
  }
}
