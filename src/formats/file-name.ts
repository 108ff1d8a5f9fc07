import { parse as parseDisposition, decodeExtended } from 'content-disposition';
import { orNothing, SemelError } from '../errors.js';
import { percentDecode } from '../http/url.js';
import { isPrintable, quoted } from './printable.js';
import { decodeFieldText } from './text.js';

const MAX_SEGMENT_BYTES = 255;
const MAX_PATH_BYTES = 2048;
const MAX_PATH_DEPTH = 32;
/** Some file systems ignore invisible characters, and would read a dot behind them as the first. */
const HIDING_PREFIX = /^[.\s\p{Cf}]+/u;
const DRIVE = /^([a-z]):/i;
const ENCODED_WORD = /=\?([\w-]+)\?([bq])\?([^?]*)\?=/gi;
const EXTENSION = /(?:\.tar)?\.[a-z\d]{1,16}$/i;

/** A path that a document chose, if it stays inside the target directory (RFC 5854 §4.1.2.1). */
export function safeRelativePath(name: string): string {
  const problem = pathProblem(name);
  if (problem === undefined) return name;
  throw new SemelError('bad-input', problem, {
    hint: 'A name must be a relative path inside the target directory, such as iso/disk.iso.',
  });
}

/** Why `safeRelativePath` would refuse the name, as a message. */
export function pathProblem(name: string): string | undefined {
  const flaw = flawOf(name);
  return flaw && `the file name ${quoted(name)} ${flaw}`;
}

/** The file name in a `Content-Disposition` value (RFC 6266), as one safe segment. */
export function nameFromDisposition(headerValue: string): string | undefined {
  const typed = /^\s*filename\*?\s*=/i.test(headerValue) ? `inline;${headerValue}` : headerValue;
  const { parameters } = parseDisposition(decodeFieldText(typed), { extended: false });
  const extended = parameters['filename*'] ?? /filename\*\s*=\s*"([^"]*)"/i.exec(typed)?.[1];
  const name = decodeExtended(extended ?? '') ?? unescaped(parameters.filename ?? extended ?? '');
  return safeSegment(baseName(name).replace(HIDING_PREFIX, ''));
}

/** RFC 6266 §4.3: a server has no business creating hidden files such as .profile, or in .ssh/. */
export function visiblePath(name: string): string {
  const segments = safeRelativePath(name).split('/');
  return segments.map((segment) => segment.replace(HIDING_PREFIX, '') || '_').join('/');
}

/** Whether a relative path is that of a dot file, or leads through a dot directory. */
export function isHidden(path: string): boolean {
  return path.split('/').some((segment) => HIDING_PREFIX.exec(segment)?.[0].includes('.'));
}

/** Makes one file name of any text, unless nothing usable is left. */
export function safeSegment(text: string): string | undefined {
  const characters = Array.from(baseName(text).trim(), (one) => (isPrintable(one) ? one : '_'));
  const name = shorten(characters.join('').replace(DRIVE, '$1_'));
  return ['', '.', '..'].includes(name) ? undefined : name;
}

/** Servers escape a plain `filename` as in a URL or in mail (RFC 6266 appendix C), and browsers undo it. */
function unescaped(name: string): string {
  if (name.search(ENCODED_WORD) === -1) return percentDecode(name);
  return name.replace(/(?<=\?=)\s+(?==\?)/g, '').replace(ENCODED_WORD, decodeWord);
}

/** RFC 2047 §4. */
function decodeWord(word: string, charset: string, encoding: string, text: string): string {
  const byteOf = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  const bytes = /b/i.test(encoding)
    ? Buffer.from(text, 'base64')
    : Buffer.from(text.replaceAll('_', ' ').replace(/=([\da-f]{2})/gi, byteOf), 'latin1');
  return orNothing(() => new TextDecoder(charset).decode(bytes)) ?? word;
}

function flawOf(name: string): string | undefined {
  const segments = name.split('/');
  if (name.trim() === '') return 'is empty';
  if (!isPrintable(name)) return 'has a control character';
  if (name.startsWith('/') || DRIVE.test(name)) return 'is an absolute path';
  if (name.includes('\\')) return 'has a backslash';
  if (segments.includes('..')) return 'leads outside the target directory';
  if (segments.includes('') || segments.includes('.')) return 'has an empty or "." part';
  if (Buffer.byteLength(name) > MAX_PATH_BYTES) return `is over ${MAX_PATH_BYTES} bytes long`;
  if (segments.length > MAX_PATH_DEPTH) return `is over ${MAX_PATH_DEPTH} directories deep`;
  if (segments.some((segment) => Buffer.byteLength(segment) > MAX_SEGMENT_BYTES)) {
    return `has a part over ${MAX_SEGMENT_BYTES} bytes long`;
  }
  return undefined;
}

function baseName(path: string): string {
  return path.split(/[/\\]/).at(-1) ?? '';
}

function shorten(name: string): string {
  if (Buffer.byteLength(name) <= MAX_SEGMENT_BYTES) return name;
  const extension = EXTENSION.exec(name)?.[0] ?? '';
  const room = new Uint8Array(MAX_SEGMENT_BYTES - extension.length);
  const { read } = new TextEncoder().encodeInto(name, room);
  return name.slice(0, read) + extension;
}
