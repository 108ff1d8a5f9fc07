import { namesIn } from './cache-control.js';
import { fieldLines, fieldValue, withoutFields, type Field } from './fields.js';

const STATUS_LINE = /^HTTP\/(\d(?:\.\d)?)[ \t]+(\d{3})(?:[ \t]?(.*))$/is;
const SOUND_HEAD =
  /^HTTP\/1\.[01] \d{3} [\t\x20-\x7e\x80-\xff]*\r\n(?:[\w!#$%&'*+.^`|~-]+:[\t\x20-\x7e\x80-\xff]*\r\n)*\r\n$/;
const FRAMING_LINE = /\n(?:content-length|transfer-encoding):[^\r]*/gi;
const PLAIN_LENGTH = /^\ncontent-length: \d{1,15}$/i;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
const CONTROLS = /[^\t\x20-\x7e\x80-\xff]/g;
const OUTER_BLANKS = /^[ \t]+|(?<![ \t])[ \t]+$/g;

export interface RepairedHead {
  status: number;
  /** The body's length, as far as the fields tell it. */
  length: number | 'chunked' | undefined;
  /** What to parse instead, if the head breaks RFC 9112's grammar. */
  replacement?: string;
}

/**
 * Reads a response's head as leniently as curl. Undefined if it is not HTTP, or if the length of
 * its body is in doubt. `text` is Latin-1, up to and including the empty line.
 */
export function repairHead(text: string): RepairedHead | undefined {
  const framingLines = SOUND_HEAD.test(text) ? text.match(FRAMING_LINE) : null;
  if (framingLines?.length === 1 && PLAIN_LENGTH.test(framingLines[0]))
    return { status: Number(text.slice(9, 12)), length: Number(framingLines[0].slice(17)) };

  const [first = '', ...lines] = text.split(/\r?\n/).slice(0, -2);
  const [, version, status, reason = ''] = STATUS_LINE.exec(first) ?? [];
  if (status === undefined) return undefined;
  const statusLine = `HTTP/${version === '1.0' ? version : '1.1'} ${status} ${printable(reason)}`;
  const read = readFields(lines);
  const framing = withPlainFraming(read);
  if (!framing) return undefined;

  const { fields, length } = framing;
  const isSound =
    fields === read &&
    (first === statusLine || `${first} ` === statusLine) &&
    lines.length === read.length &&
    read.every(([name], index) => lines[index]?.startsWith(`${name}:`)) &&
    text.replaceAll('\r\n', '').search(CONTROLS) === -1;
  if (isSound) return { status: Number(status), length };
  const repaired = [statusLine, ...fields.map(([name, value]) => `${name}: ${value}`), '', ''];
  return { status: Number(status), length, replacement: repaired.join('\r\n') };
}

/** Unfolds continued lines (RFC 9112 §5.2), and drops those that are no field at all. */
function readFields(lines: string[]): Field[] {
  const fields: [string, string][] = [];
  let previous: [string, string] | undefined;
  for (const line of lines) {
    if (previous && /^[ \t]/.test(line)) {
      previous[1] = trimmed(`${previous[1]} ${trimmed(printable(line))}`);
      continue;
    }
    const colon = line.indexOf(':');
    const name = trimmed(line.slice(0, Math.max(colon, 0)));
    previous = TOKEN.test(name) ? [name, trimmed(printable(line.slice(colon + 1)))] : undefined;
    if (previous) fields.push(previous);
  }
  return fields;
}

/** Leaves one way to find the end of the body (RFC 9112 §6.3). The same array if there was only one. */
function withPlainFraming(
  fields: Field[],
): { fields: Field[]; length: RepairedHead['length'] } | undefined {
  const coding = fieldValue(fields, 'transfer-encoding');
  const stated = fieldLines(fields, 'content-length');
  if (coding !== undefined) {
    const codings = namesIn(coding);
    const meant = [...new Set(codings)].filter((name) => name !== 'identity' && name !== 'binary');
    if (meant.length === 0) return withPlainFraming(withoutFields(fields, ['transfer-encoding']));
    const length = meant.at(-1) === 'chunked' ? 'chunked' : undefined;
    if (stated.length === 0 && meant.length === codings.length) return { fields, length };
    // Only chunks say where they end. Beside any other coding, a length is a contradiction.
    return length && { fields: framedBy(fields, ['Transfer-Encoding', meant.join(', ')]), length };
  }
  if (stated.length === 0) return { fields, length: undefined };
  const values = stated.flatMap((line) => line.split(','));
  const lengths = values.map((value) => Number(/^\s*\+?(\d+)\s*(;|bytes)?\s*$/.exec(value)?.[1]));
  const [length = NaN] = lengths;
  if (!Number.isSafeInteger(length) || lengths.some((other) => other !== length)) return undefined;
  if (/^\d+$/.test(values.join())) return { fields, length };
  return { fields: framedBy(fields, ['Content-Length', String(length)]), length };
}

function framedBy(fields: Field[], framing: Field): Field[] {
  return [...withoutFields(fields, ['content-length', 'transfer-encoding']), framing];
}

function printable(text: string): string {
  return text.replace(CONTROLS, ' ');
}

/** Not `trim`, which takes the byte 0xa0 for a space, and so would cut a UTF-8 character. */
export function trimmed(text: string): string {
  return text.replace(OUTER_BLANKS, '');
}
