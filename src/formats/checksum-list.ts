import { messageOf } from '../errors.js';
import {
  continueRecord,
  isDecoration,
  isGroupedHex,
  readLine,
  readReversedLine,
  startRecord,
  type OpenRecord,
  type Written,
} from './checksum-lines.js';
import { ClearsignedText } from './clearsigned.js';
import type { Digest } from './description.js';
import { nodeHashName, parseDigest } from './digest.js';
import { quoted } from './printable.js';
import {
  detached,
  isGarbled,
  NOT_UTF8,
  readLineBatches,
  type Line,
  type LineProblem,
} from './text.js';
import { unpacked } from './unpacked.js';

const MAX_SUM_LINE_LENGTH = 16_384;
const ESCAPES: Record<string, string> = { '\\': '\\\\', '\n': '\\n', '\r': '\\r' };
const UNESCAPES: Record<string, string> = { '\\\\': '\\', '\\n': '\n', '\\r': '\r' };
const WINDOWS_ABSOLUTE = /^(?:[a-z]:|\\)\\/i;
const LIST_EXTENSION = /[._-](?:sha\d*|md5|checksum|hash|digest|mds)(?:sum)?s?(?:\.txt|\.asc)*$/i;
/** `gpg --print-mds` gives these beside the ones that semel can check. */
const GPG_EXTRAS = ['RMD160', 'SHA224'];

export interface Checksum {
  line: number;
  /** As listed, less any `./`. It may be absolute or hold `..`. */
  name: string;
  digest: Digest;
}

type Entry = (Written & { line: number; isEscaped?: boolean }) | LineProblem;

/**
 * Reads what coreutils, BSD, OpenSSL, gpg, certutil and PowerShell print, clearsigned or not.
 * A digest that stands alone is given the name `subject`.
 */
export async function* parseChecksumList(
  input: AsyncIterable<Uint8Array>,
  origin = 'the input',
  subject?: string,
): AsyncGenerator<Checksum | LineProblem> {
  for await (const entry of entriesOf(readLineBatches(unpacked(input, origin), origin))) {
    if ('problem' in entry) yield entry;
    else if (!isGpgExtra(entry)) yield checksumOf(entry, subject);
  }
}

/** The file that a list of one digest is about, by its own name: disk.iso for disk.iso.sha256. */
export function subjectOf(listName: string): string | undefined {
  const subject = listName.replace(LIST_EXTENSION, '');
  return subject === listName || /(^|\/)$/.test(subject) ? undefined : subject;
}

/** Without the line end. As in coreutils, a leading backslash says that the name is escaped. */
export function formatSumLine(digest: Digest, name: string, style: 'sum' | 'tag' = 'sum'): string {
  const escaped = name.replace(/[\\\n\r]/g, (character) => ESCAPES[character] ?? character);
  const tag = nodeHashName(digest.algorithm).toUpperCase();
  const line =
    style === 'tag' ? `${tag} (${escaped}) = ${digest.hex}` : `${digest.hex}  ${escaped}`;
  return escaped === name ? line : `\\${line}`;
}

/** Without the armour of a signature, or blank lines. `sha256sum --zero` ends its lines with NUL. */
function* contentOf(lines: Line[], clearsigned: ClearsignedText): Generator<Line> {
  for (const line of lines) {
    const text = clearsigned.unwrap(line.text) ?? '';
    for (const part of text.includes('\0') ? text.split('\0') : [text]) {
      if (part.trim() !== '') yield { number: line.number, text: part };
    }
  }
}

async function* entriesOf(batches: AsyncIterable<Line[]>): AsyncGenerator<Entry> {
  const clearsigned = new ClearsignedText();
  let record: (OpenRecord & { line: number }) | undefined;
  for await (const batch of batches) {
    for (const { number: line, text } of contentOf(batch, clearsigned)) {
      const content = text.trim();
      if (record) {
        const longer = continueRecord(record, detached(content), /^\s/.test(text));
        if (!longer) yield record;
        record = longer && { ...longer, line: record.line };
        if (record) continue;
      }
      if (isDecoration(content)) continue;
      const entry = entryOf(detached(content), line);
      if ('tool' in entry) record = entry;
      else yield entry;
    }
  }
  if (record) yield record;
}

function entryOf(text: string, line: number): Entry | (OpenRecord & { line: number }) {
  if (text.length > MAX_SUM_LINE_LENGTH) {
    return { line, problem: `the line is over ${MAX_SUM_LINE_LENGTH} characters` };
  }
  const isEscaped = text.startsWith('\\');
  const single = isGroupedHex(text) ? undefined : readLine(text.slice(Number(isEscaped)));
  if (single) return { ...single, line, isEscaped };
  const written = startRecord(text) ?? readReversedLine(text);
  if (written) return { ...written, line };
  return { line, problem: `${quoted(text)} is neither "HEX  NAME" nor "SHA256 (NAME) = HEX"` };
}

function isGpgExtra(entry: Written): boolean {
  return 'tool' in entry && entry.tool === 'gpg' && GPG_EXTRAS.includes(entry.algorithm ?? '');
}

function checksumOf(
  { line, name: written, isEscaped, algorithm, value }: Exclude<Entry, LineProblem>,
  subject: string | undefined,
): Checksum | LineProblem {
  const path = isEscaped
    ? written.replace(/\\./g, (pair) => UNESCAPES[pair] ?? pair)
    : fromWindows(written);
  // OpenSSL calls its input "stdin", and SHA-256 "SHA2-256".
  const isUnnamed = path === '' || (path === 'stdin' && algorithm !== undefined);
  const name = (isUnnamed ? subject : undefined) ?? path.replace(/^(\.\/+)+/, '');
  try {
    const digest = parseDigest(
      algorithm ? `${algorithm.replace(/^sha2-/i, 'SHA')}=${value}` : value,
    );
    if (isGarbled(name)) return { line, problem: NOT_UTF8 };
    if (name === '') return { line, problem: 'the digest has no file name beside it' };
    return { line, name, digest };
  } catch (error) {
    return { line, problem: messageOf(error) };
  }
}

/** Of a Windows path with a drive letter, only the file name is kept. */
function fromWindows(path: string): string {
  if (WINDOWS_ABSOLUTE.test(path)) return path.slice(path.lastIndexOf('\\') + 1);
  return path.replaceAll('\\', '/');
}
