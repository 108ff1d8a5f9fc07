import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { asSemelError } from '../../errors.js';
import { isStrong } from '../../formats/digest.js';
import { decompress } from '../../formats/repository/decompress.js';
import { formatNamed } from '../../formats/repository/formats.js';
import type { ListedFile } from '../../formats/repository/listing.js';
import { locationOf } from '../../formats/repository/root-index.js';
import { listedRow, ROWS_PER_TURN } from '../store/index/listings.js';
import type { IndexBatch, IndexJob, IndexReply } from './index-reader.js';

async function* bytesOf({ content }: IndexJob): AsyncGenerator<Uint8Array> {
  if (content instanceof Uint8Array) yield content;
  else
    for (const { path, start, end } of content) {
      if (end > start) yield* createReadStream(path, { start, end: end - 1 });
    }
}

function lineFor(file: ListedFile, { output }: IndexJob): string | undefined {
  if (output === 'files') return JSON.stringify(file);
  const path = locationOf(file);
  return path !== undefined && isStrong(file.digest) ? listedRow(path, file) : undefined;
}

/** Nothing is sent before the end of the index, where damage may still show. */
async function read(job: IndexJob, port: MessagePort): Promise<void> {
  const hash = createHash('sha256');
  async function* unpacked(): AsyncGenerator<Uint8Array> {
    for await (const chunk of decompress(bytesOf(job), job.origin)) {
      hash.update(chunk);
      yield chunk;
    }
  }
  const lines: string[] = [];
  const skipped: IndexBatch['skipped'] = { count: 0 };
  const onSkip = (problem: string): void => {
    skipped.count += 1;
    skipped.first ??= problem;
  };
  for await (const file of formatNamed(job.format).parsePackages(unpacked(), job.origin, onSkip)) {
    const line = lineFor(file, job);
    if (line) lines.push(line);
  }
  if (job.output === 'rows') lines.sort();
  const sha256 = hash.digest('hex');
  for (let start = 0; ; start += ROWS_PER_TURN) {
    const end = start + ROWS_PER_TURN;
    const batch = { lines: lines.slice(start, end), sha256, skipped, isLast: end >= lines.length };
    port.postMessage({ batch } satisfies IndexReply);
    await once(port, 'message');
  }
}

if (parentPort) {
  read(workerData as IndexJob, parentPort).catch((error: unknown) =>
    parentPort?.postMessage({ error: asSemelError(error).toJSON() } satisfies IndexReply),
  );
}
