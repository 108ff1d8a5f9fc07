import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { asSemelError } from '../../errors.js';
import { isStrong } from '../../formats/digest.js';
import { decompress } from '../../formats/repository/decompress.js';
import { formatNamed } from '../../formats/repository/formats.js';
import { locationOf } from '../../formats/repository/listing.js';
import { listedRow, ROWS_PER_TURN } from '../store/index/listings.js';
import { LISTED_TWICE } from '../store/index/repositories.js';
import type { IndexJob, IndexReply } from './index-reader.js';

/** This much is left uncompressed, for speed. The rest is deflated, since a walk holds all of a suite's indexes. */
let uncompressedLeft = 8 * 1024 * 1024;

/** Lines that are deflated a batch at a time, since those of a large index would take hundreds of MiB. */
class Lines {
  count = 0;
  readonly #deflated: Uint8Array<ArrayBuffer>[] = [];
  readonly #pending: string[] = [];

  add(line: string): void {
    this.count += 1;
    if (this.#pending.push(line) === ROWS_PER_TURN) this.#flush();
  }

  /** Removes all the lines, and returns them sorted. */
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

/** A row is `[path, digest, size]`, and sorting has brought those of one path together. */
function oneRowForEachPath(sorted: string[]): string[] {
  const rows: string[] = [];
  for (const row of sorted) {
    const last = rows.at(-1);
    if (!last?.startsWith(row.slice(0, row.indexOf(',')))) rows.push(row);
    else if (last !== row) rows[rows.length - 1] = last.replace(/[^,]*$/, `${LISTED_TWICE}]`);
  }
  return rows;
}

async function read(job: IndexJob, port: MessagePort): Promise<void> {
  const hash = createHash('sha256');
  async function* unpacked(): AsyncGenerator<Uint8Array> {
    for await (const chunk of decompress(bytesOf(job), job.origin)) {
      hash.update(chunk);
      yield chunk;
    }
  }
  const [files, relations, rows, named] = [new Lines(), new Lines(), new Lines(), new Lines()];
  const skipped: { count: number; first?: string } = { count: 0 };
  const onSkip = (problem: string, path?: string): void => {
    skipped.count += 1;
    skipped.first ??= problem;
    if (path !== undefined) named.add(JSON.stringify([path, problem]));
  };
  // A row begins with `["` and a hash. Those with the same first digit are sorted together.
  const buckets = Array.from({ length: 16 }, () => new Lines());
  const { origin, detail } = job;
  const listed = formatNamed(job.format).parsePackages(
    unpacked(),
    origin,
    onSkip,
    detail === 'relations',
  );
  for await (const file of listed) {
    if (file.relations) relations.add(JSON.stringify(file.relations));
    file.relations = undefined;
    if (detail !== 'rows') files.add(JSON.stringify(file));
    const path = locationOf(file);
    if (path === undefined || !isStrong(file.digest)) continue;
    const row = listedRow(path, file);
    buckets[parseInt(row.charAt(2), 16)]?.add(row);
  }
  for (const bucket of buckets)
    for (const row of oneRowForEachPath(bucket.takeSorted())) rows.add(row);
  const index = {
    sha256: hash.digest('hex'),
    files: files.end(),
    relations: relations.end(),
    count: files.count,
    rows: rows.end(),
    skipped: { ...skipped, named: named.end() },
  };
  const buffers = [...index.files, ...index.relations, ...index.rows].map(({ buffer }) => buffer);
  port.postMessage({ index } satisfies IndexReply, buffers);
}

if (parentPort) {
  read(workerData as IndexJob, parentPort).catch((error: unknown) =>
    parentPort?.postMessage({ error: asSemelError(error).toJSON() } satisfies IndexReply),
  );
}
