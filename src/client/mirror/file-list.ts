import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { RepositoryFile } from '../../protocol/repository.js';

const FILES_A_BATCH = 500;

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
