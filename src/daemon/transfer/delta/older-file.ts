import { cutAtMultiples, intersect, type Span } from '../../../http/extents.js';
import type { Layout, Segment } from '../../store/files/layout.js';
import { StripedFile } from '../../store/files/striped-file.js';

const WINDOW_BYTES = 512 * 1024;
const BATCH_BYTES = 2 * 1024 * 1024;

/** A file that a download may have much in common with: a blob, the output file, or `--seed`. */
export interface OlderVersion {
  /** As users are told of it. */
  name: string;
  size: number;
  segments: Segment[];
  /** What is built from it may be stored as the URL's own response. */
  speaksForUrl: boolean;
  release(): void;
}

/** The bytes that an older version has for one span of the new file. */
export interface Copy extends Span {
  read(): AsyncIterable<Buffer>;
}

/** Reads an older version. Thousands of small members in a row cost only a few reads. */
export class OlderFile {
  readonly version: OlderVersion;
  readonly #file: StripedFile<Pick<Layout, 'segments'>>;
  #window: Span & { bytes: Buffer } = { start: 0, end: 0, bytes: Buffer.alloc(0) };

  constructor(version: OlderVersion) {
    this.version = version;
    this.#file = new StripedFile(
      { segments: (span) => segmentsIn(version.segments, span) },
      'read',
    );
  }

  /** As much of the span as the file has. */
  async read({ start, end }: Span): Promise<Buffer> {
    const { size } = this.version;
    if (start >= size) return Buffer.alloc(0);
    if (start < this.#window.start || Math.min(end, size) > this.#window.end) {
      const span = { start, end: Math.min(size, Math.max(end, start + WINDOW_BYTES)) };
      this.#window = { ...span, bytes: await this.#file.read(span) };
    }
    return this.#window.bytes.subarray(start - this.#window.start, end - this.#window.start);
  }

  async *chunks(span: Span): AsyncGenerator<Buffer> {
    for (const part of cutAtMultiples(span, BATCH_BYTES)) yield await this.read(part);
  }

  /** For a span that is here unchanged, from this offset on. */
  copy({ start, end }: Span, from: number): Copy {
    return { start, end, read: () => this.chunks({ start: from, end: from + end - start }) };
  }

  async close(): Promise<void> {
    await this.#file.close();
    this.version.release();
  }
}

export function segmentsIn(segments: readonly Segment[], span: Span): Segment[] {
  return segments.flatMap((segment) =>
    intersect([segment], [span]).map((part) => ({ ...part, path: segment.path })),
  );
}

/** Copies that follow each other in the new file share a write. */
export async function* batchesOf(
  copies: readonly Copy[],
): AsyncGenerator<{ start: number; chunks: Buffer[] }> {
  let chunks: Buffer[] = [];
  let [start, end] = [0, 0];
  for (const copy of copies) {
    let position = copy.start;
    for await (const chunk of copy.read()) {
      if (position !== end || end - start >= BATCH_BYTES) {
        yield { start, chunks };
        [start, chunks] = [position, []];
      }
      chunks.push(chunk);
      end = position += chunk.length;
    }
  }
  yield { start, chunks };
}
