import { openSync, readSync } from 'node:fs';
import { parentPort } from 'node:worker_threads';
import { findBlocks } from '../../../formats/zsync-scan.js';
import type { Blocks } from '../../../formats/zsync.js';
import { segmentsIn, type OlderVersion } from './older-file.js';

export interface ScanJob extends Pick<OlderVersion, 'size' | 'segments'> {
  blocks: Blocks;
}

/** How many bytes have been scanned, and at last the result. */
export type ScanMessage = number | Float64Array;

async function scan({ blocks, size, segments }: ScanJob): Promise<void> {
  // Node closes them with the thread.
  const descriptors = new Map<string, number>();
  const read = (into: Buffer, position: number): void => {
    for (const { path, start, end } of segmentsIn(segments, {
      start: position,
      end: position + into.length,
    })) {
      const descriptor = descriptors.get(path) ?? openSync(path, 'r');
      descriptors.set(path, descriptor);
      readSync(descriptor, into, start - position, end - start, start);
    }
  };
  const send = (message: ScanMessage): void => parentPort?.postMessage(message);
  send(await findBlocks(blocks, { size, read }, send));
}

parentPort?.once('message', (job: ScanJob) => void scan(job));
