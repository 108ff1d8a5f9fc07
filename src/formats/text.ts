import { isUtf8 } from 'node:buffer';
import { getBOMEncoding, legacyHookDecode, TextDecoder } from '@exodus/bytes/encoding-lite.js';
import { SemelError } from '../errors.js';
import { peek } from './peek.js';

/** Debian's longest `Provides` lines are under a tenth of this. */
const MAX_LINE_LENGTH = 1024 * 1024;
const MAX_CHUNK_BYTES = 64 * 1024;
const BOM_BYTES = 3;

/** What is wrong with a value for which `isGarbled` holds. */
export const NOT_UTF8 = 'it is not UTF-8; save the file as UTF-8';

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

/** UTF-8, or the UTF-16 that a byte-order mark announces, without that mark and with `\n` for line ends. */
export function decodeText(bytes: Uint8Array): string {
  return withPlainLineEnds(legacyHookDecode(bytes, 'utf-8'));
}

/** Whether decoding lost bytes of this text. That is harmless in a comment, but not in a name or a URL. */
export function isGarbled(text: string): boolean {
  return text.includes('\ufffd') || text.includes('\0');
}

/** Header values reach us as Latin-1, but servers put raw UTF-8 in them too. */
export function decodeFieldText(value: string): string {
  if (/[\u0100-\uffff]/.test(value)) return value;
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : value;
}

/** `decodeText` for a stream. `encoding` is the one that the document declares. */
export async function* decodeStream(
  input: AsyncIterable<Uint8Array>,
  encoding = 'utf-8',
): AsyncGenerator<string> {
  const { start, whole } = await peek(input, BOM_BYTES);
  const decoder = new TextDecoder(getBOMEncoding(start) ?? encoding);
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
