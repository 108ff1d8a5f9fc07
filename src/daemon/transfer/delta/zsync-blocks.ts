import { on } from 'node:events';
import type { Worker } from 'node:worker_threads';
import type { Blocks } from '../../../formats/zsync.js';
import { Condition } from '../../condition.js';
import { spawnWorker } from '../../spawn-worker.js';
import type { Copy, OlderFile } from './older-file.js';
import type { ScanJob, ScanMessage } from './scan.worker.js';
import type { Plan } from './zip-members.js';

/** Each thread has a heap and a table of its own, and a batch may have hundreds of files under way. */
const MAX_SCANS = 2;
const scans = { running: 0, ended: new Condition() };
const SPARE_MS = 10_000;
let spare: Worker | undefined;

/** A thread takes as long to start as to scan 30 MB, and can do so while a control file is arriving. */
export function prepareScan(): void {
  if (spare) return;
  const worker = (spare = spawnScanner());
  const drop = (): void => {
    if (spare !== worker) return;
    spare = undefined;
    void worker.terminate();
  };
  worker.on('error', drop).unref();
  setTimeout(drop, SPARE_MS).unref();
}

function spawnScanner(): Worker {
  return spawnWorker('transfer/delta/scan.worker');
}

/** Finds the blocks of a control file in an older version, on a thread of its own. */
export async function planZsync(
  { blocks, size }: { blocks: Blocks; size: number },
  from: OlderFile,
  { signal, onProgress }: { signal: AbortSignal; onProgress: (scannedBytes: number) => void },
): Promise<Plan | undefined> {
  while (scans.running >= MAX_SCANS) await scans.ended.wait({ signal });
  const worker = spare ?? spawnScanner();
  spare = undefined;
  scans.running++;
  try {
    const job: ScanJob = { blocks, size: from.version.size, segments: from.version.segments };
    worker.postMessage(job);
    const messages: AsyncIterable<ScanMessage[]> = on(worker, 'message', { signal });
    for await (const [message = 0] of messages) {
      if (typeof message === 'number') onProgress(message);
      else return { from, copies: copiesOf(message, blocks.blockSize, size, from), guessed: [] };
    }
    return undefined;
  } finally {
    void worker.terminate();
    scans.running--;
    scans.ended.notify();
  }
}

/** Blocks that follow each other in both files make one copy. */
function copiesOf(offsets: Float64Array, blockSize: number, size: number, from: OlderFile): Copy[] {
  const copies: Copy[] = [];
  for (let first = 0, next = 1; first < offsets.length; first = next++) {
    const offset = offsets[first] ?? -1;
    if (offset < 0) continue;
    while (offsets[next] === offset + (next - first) * blockSize) next++;
    const start = first * blockSize;
    const end = Math.min(next * blockSize, size, start + from.version.size - offset);
    copies.push(from.copy({ start, end }, offset));
  }
  return copies;
}
