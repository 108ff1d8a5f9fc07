import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { asSemelError } from '../../errors.js';
import { isStrong } from '../../formats/digest.js';
import { decompress } from '../../formats/repository/decompress.js';
import { formatNamed } from '../../formats/repository/formats.js';
import { locationOf } from '../../formats/repository/root-index.js';
import { listedRow, ROWS_PER_TURN } from '../store/index/listings.js';
import type { IndexJob, IndexReply } from './index-reader.js';

/** So many bytes are only stored, which is faster and enough for Debian's and Fedora's largest indexes. */
let uncompressedLeft = 32 * 1024 * 1024;

/** Lines that are deflated a batch at a time, since those of a large index would take hundreds of MiB. */
class Lines {
  count = 0;
  readonly #deflated: Uint8Array<ArrayBuffer>[] = [];
  readonly #pending: string[] = [];

  add(line: string): void {
    this.count += 1;
    if (this.#pending.push(line) === ROWS_PER_TURN) this.#flush();
  }

  /** Leaves none behind. */
  takeSorted(): string[] {
    const texts = this.#deflated.splice(0).map((batch) => inflateRawSync(batch).toString());
    return [...texts.flatMap((text) => text.split('\n')), ...this.#pending.splice(0)].sort();
  }

  end(): Uint8Array<ArrayBuffer>[] {
    if (this.#pending.length > 0) this.#flush();
    return this.#deflated;
  }

  #flush(): void {
    const text = this.#pending.splice(0).join('\n');
    uncompressedLeft -= text.length;
    const level = uncompressedLeft > 0 ? 0 : 1;
    // zlib's result is part of a larger buffer. A copy is smaller, and can be transferred.
    this.#deflated.push(new Uint8Array(deflateRawSync(text, { level })));
  }
}

async function* bytesOf({ content }: IndexJob): AsyncGenerator<Uint8Array> {
  if (content instanceof Uint8Array) yield content;
  else
    for (const { path, start, end } of content) {
      if (end > start) yield* createReadStream(path, { start, end: end - 1 });
    }
}

async function read(job: IndexJob, port: MessagePort): Promise<void> {
  const hash = createHash('sha256');
  async function* unpacked(): AsyncGenerator<Uint8Array> {
    for await (const chunk of decompress(bytesOf(job), job.origin)) {
      hash.update(chunk);
      yield chunk;
    }
  }
  const [files, rows, named] = [new Lines(), new Lines(), new Lines()];
  const skipped: { count: number; first?: string } = { count: 0 };
  const onSkip = (problem: string, path?: string): void => {
    skipped.count += 1;
    skipped.first ??= problem;
    if (path !== undefined) named.add(JSON.stringify([path, problem]));
  };
  // A row begins with `["` and a hash. Those with the same first digit are sorted together.
  const buckets = Array.from({ length: 16 }, () => new Lines());
  for await (const file of formatNamed(job.format).parsePackages(unpacked(), job.origin, onSkip)) {
    if (job.withFiles) files.add(JSON.stringify(file));
    const path = locationOf(file);
    if (path === undefined || !isStrong(file.digest)) continue;
    const row = listedRow(path, file);
    buckets[parseInt(row.charAt(2), 16)]?.add(row);
  }
  for (const bucket of buckets) for (const row of bucket.takeSorted()) rows.add(row);
  const index = {
    sha256: hash.digest('hex'),
    files: files.end(),
    count: files.count,
    rows: rows.end(),
    skipped: { ...skipped, named: named.end() },
  };
  const buffers = [...index.files, ...index.rows].map(({ buffer }) => buffer);
  port.postMessage({ index } satisfies IndexReply, buffers);
}

if (parentPort) {
  read(workerData as IndexJob, parentPort).catch((error: unknown) =>
    parentPort?.postMessage({ error: asSemelError(error).toJSON() } satisfies IndexReply),
  );
}
