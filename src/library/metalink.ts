/// <reference types="node" preserve="true" />
import { Readable } from 'node:stream';
import type { FileDescription } from '../formats/description.js';
import { parseMetalink as parseStream } from '../formats/metalink/parse.js';

export { SemelError } from '../errors.js';
export type {
  Algorithm,
  Alternate,
  Digest,
  FileDescription,
  Mirror,
  Pieces,
} from '../formats/description.js';

/** The files of a Metalink of version 4 (RFC 5854) or 3. `name` is what errors call it. */
export function parseMetalink(
  document: string | Uint8Array | AsyncIterable<Uint8Array>,
  name = 'the document',
): Promise<FileDescription[]> {
  // A string becomes UTF-8 with a byte order mark, which overrides the encoding in its XML declaration.
  const bytes =
    typeof document === 'string' ? Buffer.from(document.replace(/^\ufeff?/, '\ufeff')) : document;
  return parseStream(bytes instanceof Uint8Array ? Readable.from([bytes]) : bytes, name);
}
