/** Bytes that can be read more than once, since each signature hashes them in its own way. */
export type Content = () => Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
