/** Consecutive bytes, left in the buffers that they arrived in. */
export type Chunks = readonly Buffer[];

export function byteLength(chunks: Chunks): number {
  return chunks.reduce((sum, chunk) => sum + chunk.length, 0);
}

/** Bytes `start` to `end` of the chunks, without copying. */
export function sliceChunks(chunks: Chunks, start: number, end: number): Buffer[] {
  const slices: Buffer[] = [];
  let offset = 0;
  for (const chunk of chunks) {
    const from = Math.max(start - offset, 0);
    const to = Math.min(end - offset, chunk.length);
    if (from < to) slices.push(chunk.subarray(from, to));
    offset += chunk.length;
  }
  return slices;
}

/** All of the bytes, or nothing if there are more than `limit`. */
export async function readUpTo(
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  limit: number,
): Promise<Buffer | undefined> {
  const read: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of chunks) {
    length += chunk.length;
    if (length > limit) return undefined;
    read.push(chunk);
  }
  return Buffer.concat(read);
}

/**
 * For chunks that nobody will read again. Those that have waited for the disk are in V8's old generation,
 * which is collected only once 64 MB have piled up. This hands their memory to objects that die young.
 */
export function freeChunks(chunks: readonly Buffer[]): void {
  const transfer = chunks.flatMap(({ buffer, length }) =>
    buffer instanceof ArrayBuffer && buffer.byteLength === length ? buffer : [],
  );
  if (transfer.length > 0) structuredClone(transfer, { transfer });
}

/**
 * The body, or nothing if it is over `maxBytes`. The excess is read and dropped: a client that is
 * still sending would miss the refusal.
 */
export async function readRequestBody(
  request: AsyncIterable<Buffer>,
  maxBytes: number,
): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of request) {
    length += chunk.length;
    if (length <= maxBytes) chunks.push(chunk);
  }
  return length > maxBytes ? undefined : Buffer.concat(chunks);
}
