/** The first bytes of a stream (at least `length`, if it has them), and the stream, still whole. */
export async function peek(
  input: AsyncIterable<Uint8Array>,
  length: number,
): Promise<{ start: Buffer; whole: AsyncIterable<Uint8Array> }> {
  const iterator = input[Symbol.asyncIterator]();
  let start: Buffer = Buffer.alloc(0);
  while (start.length < length) {
    const next = await iterator.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  return { start, whole: prepend<Uint8Array>([start], iterator) };
}

/** Puts chunks that were read ahead back in front of their stream. Closing the result closes the stream. */
export async function* prepend<Chunk>(
  first: readonly Chunk[],
  rest: AsyncIterator<Chunk>,
): AsyncGenerator<Chunk> {
  try {
    yield* first;
    yield* { [Symbol.asyncIterator]: () => rest };
  } finally {
    await rest.return?.();
  }
}
