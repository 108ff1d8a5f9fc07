import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from 'node:zlib';
import { messageOf, SemelError } from '../errors.js';
import { peek } from './peek.js';
import { quoted } from './printable.js';
import { through, unzstd } from './unpacked.js';

type Bytes = AsyncIterable<Uint8Array>;

/** Past `SMALL_BYTES`, a body may decode to this many times its own size. gzip cannot reach it. */
const MAX_EXPANSION = 2000;
const SMALL_BYTES = 64 * 1024 * 1024;
const MAX_CODINGS = 4;
/** What servers and uploaders put in `Content-Encoding` although the bytes are plain. */
const NO_CODING =
  /^(|identity|none|null|binary|text|plain|[78]bit|(aws-)?chunked|utf-?\d+.*|(us-)?ascii|iso-?8859.*|latin-?\d|(windows|cp)-?\d+|.*[/=].*)$/;

interface Coding {
  decode(input: Bytes): Bytes;
  /** The names and media types of files that are in this format themselves. */
  files?: RegExp;
}

const CODINGS = new Map<string, Coding>([
  [
    'gzip',
    {
      decode: through(() => createGunzip({ chunkSize: 256 * 1024 })),
      files: /\.(gz|gzip|t[agp]z|svgz|[ew]mz|cpgz|dz|apk|crate)$|^application\/(x-)?gzip\b/i,
    },
  ],
  ['deflate', { decode: inflate, files: /\.(zz|zlib|deflate)$|^application\/zlib\b/i }],
  ['br', { decode: through(createBrotliDecompress), files: /\.(br|tbr)$/i }],
  ['zstd', { decode: unzstd, files: /\.(zstd?|tzst)$|^application\/zstd\b/i }],
]);

/** The codings that a `Content-Encoding` names, in the order in which they were applied. */
export function parseCodings(value = ''): string[] {
  return value
    .toLowerCase()
    .split(',')
    .map((coding) => coding.trim().replace(/^x-(?=gzip$)/, ''))
    .filter((coding) => !NO_CODING.test(coding));
}

/** Whether a file name or a media type says that the file itself is in this coding's format. */
export function namesCodedFile(coding: string, label: string): boolean {
  if (coding === 'x-compress' || coding === 'compress') return /\.(Z|taZ)$/.test(label);
  const format = coding.replace(/^x-/, '').replace('bzip2', 'bz2');
  return CODINGS.get(coding)?.files?.test(label) ?? label.toLowerCase().endsWith(`.${format}`);
}

/** Undoes codings, the last first (RFC 9110 §8.4). A failure of `input` itself is passed on as it is. */
export async function* decoded(input: Bytes, codings: string[]): AsyncGenerator<Buffer> {
  const refuse = (why: string, cause?: unknown): SemelError =>
    new SemelError(
      'bad-response',
      `the server sent the file in the coding ${quoted(codings.join(', '))}, ${why}`,
      { hint: 'Try again, or another mirror. To save the bytes as they came, add --force.', cause },
    );
  let [consumed, produced] = [0, 0];
  async function* counted(): Bytes {
    for await (const chunk of input) {
      consumed += chunk.length;
      yield chunk;
    }
  }
  const output = codings.reduceRight((bytes, name) => {
    const coding = CODINGS.get(name);
    if (!coding || codings.length > MAX_CODINGS) throw refuse('which semel cannot undo');
    return coding.decode(bytes);
  }, counted());
  try {
    for await (const chunk of output) {
      produced += chunk.length;
      if (produced > Math.max(SMALL_BYTES, consumed * MAX_EXPANSION))
        throw refuse(`and it unpacks to over ${MAX_EXPANSION} times its size`);
      yield Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    }
  } catch (error) {
    if (error instanceof SemelError) throw error;
    throw refuse(`and it is damaged or cut short (${messageOf(error)})`, error);
  }
}

/** Some servers leave out the zlib wrapper (RFC 9110 §8.4.1.2). */
async function* inflate(input: Bytes): Bytes {
  const { start, whole } = await peek(input, 2);
  const header = start.length < 2 ? 0 : start.readUInt16BE();
  const isWrapped = (header & 0x0f00) === 0x0800 && header % 31 === 0;
  yield* through(isWrapped ? createInflate : createInflateRaw)(whole);
}
