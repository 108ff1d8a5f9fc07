import unbzip2Stream from 'unbzip2-stream';

/** The most that one chunk of input may unpack to. Real indexes stay far below it. */
const MAX_BYTES_AT_ONCE = 128 * 1024 * 1024;

/** The library does its work inside `write` and `end`, and knows no back pressure. */
export async function* bunzip2(input: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const decoder = unbzip2Stream();
  const output: Buffer[] = [];
  let waiting = 0;
  decoder.on('data', (block: Buffer) => {
    waiting += block.length;
    if (waiting > MAX_BYTES_AT_ONCE)
      throw new Error(`it swells by over ${MAX_BYTES_AT_ONCE} bytes`);
    output.push(block);
  });
  decoder.on('error', (error: Error) => {
    throw error;
  });
  for await (const chunk of input) {
    decoder.write(chunk);
    yield* output.splice(0);
    waiting = 0;
  }
  decoder.end();
  yield* output;
}
