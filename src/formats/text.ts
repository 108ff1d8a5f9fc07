import { SemelError } from '../errors.js';
import { decoderFor, SNIFF_BYTES, Utf8OrLatin1Decoder } from './encodings.js';
import { peek } from './peek.js';

/** Debian's longest `Provides` lines are under a tenth of this. */
const MAX_LINE_LENGTH = 1024 * 1024;
const MAX_CHUNK_BYTES = 64 * 1024;

export interface Line {
  /** From 1. */
  number: number;
  text: string;
}

/** A line of a list that could not be read. */
export interface LineProblem {
  line: number;
  problem: string;
}

/** A file as people save it, in whatever encoding, without its BOM and with `\n` for line ends. */
export function decodeText(bytes: Uint8Array): string {
  return withPlainLineEnds(decoderFor(bytes).decode(bytes, { stream: false }));
}

/** Header values reach us as Latin-1, but servers put raw UTF-8 in them too. */
export function decodeFieldText(value: string): string {
  if (/[\u0100-\uffff]/.test(value)) return value;
  return new Utf8OrLatin1Decoder().decode(Buffer.from(value, 'latin1'), { stream: false });
}

/** `decodeText` for a stream. */
export async function* decodeStream(input: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const { start, whole } = await peek(input, SNIFF_BYTES);
  const decoder = decoderFor(start);
  let heldBack = '';
  for await (const chunk of whole) {
    for (let offset = 0; offset < chunk.length; offset += MAX_CHUNK_BYTES) {
      const bytes = chunk.subarray(offset, offset + MAX_CHUNK_BYTES);
      const text = heldBack + decoder.decode(bytes, { stream: true });
      // A CR at the end may be the first half of a CRLF.
      heldBack = text.endsWith('\r') ? '\r' : '';
      yield withPlainLineEnds(heldBack ? text.slice(0, -1) : text);
    }
  }
  yield withPlainLineEnds(heldBack + decoder.decode(new Uint8Array(), { stream: false }));
}

/** `origin` names the input in messages. */
export async function* readLines(
  input: AsyncIterable<Uint8Array>,
  origin = 'the input',
): AsyncGenerator<Line> {
  for await (const batch of readLineBatches(input, origin)) yield* batch;
}

/** For inputs of millions of lines, where a promise for each would cost more than the parsing. */
export async function* readLineBatches(
  input: AsyncIterable<Uint8Array>,
  origin: string,
): AsyncGenerator<Line[]> {
  let count = 0;
  let unfinished = '';
  for await (const chunk of decodeStream(input)) {
    const [first = '', ...others] = chunk.split('\n');
    if (unfinished.length + first.length > MAX_LINE_LENGTH) {
      const message = `${origin}, line ${count + 1}: the line is over ${MAX_LINE_LENGTH} characters`;
      throw new SemelError('bad-input', message, { hint: 'Check that it is the right file.' });
    }
    const texts = [unfinished + first, ...others];
    unfinished = texts.pop() ?? '';
    yield texts.map((text) => ({ number: ++count, text }));
  }
  if (unfinished !== '') yield [{ number: count + 1, text: unfinished }];
}

/** A copy to keep. V8 makes a substring a view, which keeps the whole decoded chunk alive. */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}

function withPlainLineEnds(text: string): string {
  return text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
}
