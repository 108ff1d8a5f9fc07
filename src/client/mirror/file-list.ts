import { setFlagsFromString } from 'node:v8';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { RepositoryFile } from '../../protocol/repository.js';

const FILES_A_BATCH = 500;
const LONG_LIST = 50_000;
let isHeapTight = false;

/**
 * V8 lets the heap grow to four times what is in use, which a long list makes costly. For a short
 * one, collecting garbage more often would take a quarter of the time.
 */
export function noteListLength(length: number): void {
  if (isHeapTight || length < LONG_LIST) return;
  isHeapTight = true;
  setFlagsFromString('--heap-growing-percent=25');
}

/** A list that is kept compressed, since as objects the files of a distribution would take gigabytes. */
export class FileList implements Iterable<RepositoryFile> {
  length = 0;
  /** The sum of the files' sizes. */
  bytes = 0;
  readonly #batches: string[] = [];
  readonly #last: RepositoryFile[] = [];

  push(file: RepositoryFile): void {
    this.length += 1;
    this.bytes += file.size ?? 0;
    if (this.#last.push(file) < FILES_A_BATCH) return;
    const packed = deflateRawSync(JSON.stringify(this.#last.splice(0)), { level: 1 });
    this.#batches.push(packed.toString('latin1'));
  }

  *[Symbol.iterator](): Generator<RepositoryFile> {
    for (const batch of this.#batches) {
      const text = inflateRawSync(Buffer.from(batch, 'latin1')).toString();
      yield* JSON.parse(text) as RepositoryFile[];
    }
    yield* this.#last;
  }
}
