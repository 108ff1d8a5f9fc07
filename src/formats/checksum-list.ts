import { messageOf } from '../errors.js';
import { ClearsignedText } from './clearsigned.js';
import type { Digest } from './description.js';
import { parseDigest } from './digest.js';
import { quoted } from './printable.js';
import { detached, readLines, type LineProblem } from './text.js';

const MAX_SUM_LINE_LENGTH = 16_384;
const GNU_LINE = /^([\da-f]{8,})(?:\s+\*?(.*))?$/is;
const BSD_LINE = /^([\w/-]+)\s*\((.*)\)\s*=\s*(\S+)$/s;
const ESCAPES: Record<string, string> = { '\\': '\\\\', '\n': '\\n', '\r': '\\r' };
const UNESCAPES: Record<string, string> = { '\\\\': '\\', '\\n': '\n', '\\r': '\r' };

export interface Checksum {
  line: number;
  /** As listed, less any `./`. It may be absolute or hold `..`. */
  name: string;
  digest: Digest;
}

/** Reads what `sha256sum`, `sha256sum --tag`, BSD's `sha256` and OpenSSL print, clearsigned or not. */
export async function* parseChecksumList(
  input: AsyncIterable<Uint8Array>,
  origin?: string,
): AsyncGenerator<Checksum | LineProblem> {
  const clearsigned = new ClearsignedText();
  for await (const { number, text } of readLines(input, origin)) {
    const content = clearsigned.unwrap(text)?.trim();
    if (content && !/^[#;]/.test(content)) yield readSumLine(detached(content), number);
  }
}

/** Without the line end. As in coreutils, a leading backslash says that the name is escaped. */
export function formatSumLine(digest: Digest, name: string): string {
  const escaped = name.replace(/[\\\n\r]/g, (character) => ESCAPES[character] ?? character);
  return `${escaped === name ? '' : '\\'}${digest.hex}  ${escaped}`;
}

function readSumLine(text: string, line: number): Checksum | LineProblem {
  if (text.length > MAX_SUM_LINE_LENGTH) {
    return { line, problem: `the line is over ${MAX_SUM_LINE_LENGTH} characters` };
  }
  const isEscaped = text.startsWith('\\');
  const fields = split(text.slice(Number(isEscaped)));
  if (!fields) {
    return { line, problem: `${quoted(text)} is neither "HEX  NAME" nor "SHA256 (NAME) = HEX"` };
  }
  const written = fields.name.replace(/^(\.\/+)+/, '');
  const name = isEscaped ? written.replace(/\\./g, (pair) => UNESCAPES[pair] ?? pair) : written;
  if (name === '') return { line, problem: 'the digest has no file name beside it' };
  try {
    return { line, name, digest: parseDigest(fields.digest) };
  } catch (error) {
    return { line, problem: messageOf(error) };
  }
}

function split(text: string): { name: string; digest: string } | undefined {
  const [, hex, name = ''] = GNU_LINE.exec(text) ?? [];
  if (hex !== undefined) return { name, digest: hex };
  const [, tag, taggedName = '', value = ''] = BSD_LINE.exec(text) ?? [];
  if (tag === undefined) return undefined;
  // OpenSSL 3 calls SHA-256 "SHA2-256".
  return { name: taggedName, digest: `${tag.replace(/^sha2-/i, 'SHA')}=${value}` };
}
