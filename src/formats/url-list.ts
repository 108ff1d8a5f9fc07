import { messageOf } from '../errors.js';
import type { Field } from '../http/fields.js';
import { isHttpUrl, MAX_URL_LENGTH, parseUrl } from '../http/url.js';
import type { Digest } from './description.js';
import { parseDigest } from './digest.js';
import { pathProblem } from './file-name.js';
import { isPrintable, printable } from './printable.js';
import {
  isBlankRow,
  readRow,
  readTabbedRow,
  readTitles,
  readUntitledRow,
  unquoted,
  type Columns,
  type Row,
} from './spreadsheet.js';
import { detached, isGarbled, NOT_UTF8, readLines, type LineProblem } from './text.js';
import { unpacked } from './unpacked.js';

const MAX_OPTIONS = 1000;
const OPTION = /^(?:--)?([a-z][a-z\d-]{0,63})\s*=\s*(.*)$/is;
const MISTYPED_OPTION = /^(out|dir|checksum|header)(\s|:|$)/i;
const HEADER = /^([\w!#$%&'*+.^`|~-]+)\s*:([\t\x20-\x7e\xa0-\xff]*)$/;
const SCHEME = /^[a-z][a-z\d+.-]{0,31}(?=:)/i;
const BETWEEN_URLS = / (?="?[a-z][a-z\d+.-]{0,31}:\/\/)/i;

/** One download. */
export interface ListItem {
  line: number;
  /** As typed, and all valid; the rest are mirrors of the first. */
  urls: [string, ...string[]];
  /** A safe relative path. */
  out?: string;
  dir?: string;
  checksum?: Digest;
  headers: Field[];
  /** What was understood but has no effect, such as `the option "split"`, for a warning. */
  ignored: { line: number; what: string }[];
}

/**
 * Reads wget's one URL a line, and aria2's tab-separated mirrors with `name=value` lines below,
 * and a spreadsheet's rows.
 * A download with a bad option is not yielded: it would lack its checksum or go to the wrong place.
 */
export async function* parseUrlList(
  input: AsyncIterable<Uint8Array>,
  origin = 'the input',
): AsyncGenerator<ListItem | LineProblem> {
  let current: ListItem | 'failed' | undefined;
  let columns: Columns | undefined;
  let hasSeenUrl = false;
  const isCsv = /\.csv$/i.test(origin);
  for await (const { number: line, text } of readLines(unpacked(input, origin), origin)) {
    const content = detached(text.trim());
    if (isBlankRow(content) || /^(#|"?sep=.?"?$)/.test(content)) continue;
    const titles = hasSeenUrl || OPTION.test(content) ? undefined : readTitles(text);
    hasSeenUrl ||= content.includes('://');
    if (titles) {
      // A header with one column does not tell which separator the rows use.
      columns = titles.titles.length > 1 ? titles : undefined;
    } else if (columns || !(OPTION.test(content) || MISTYPED_OPTION.test(content))) {
      if (typeof current === 'object') yield current;
      const item = columns
        ? itemOf(readRow(detached(text), columns), [], line)
        : readUrls(content, line, isCsv);
      current = 'problem' in item ? 'failed' : item;
      if ('problem' in item) yield item;
    } else if (current !== 'failed') {
      const problem = current
        ? applyOption(current, content, line)
        : 'an option comes before any URL';
      if (problem === undefined) continue;
      if (current) current = 'failed';
      yield { line, problem };
    }
  }
  if (typeof current === 'object') yield current;
}

function readUrls(content: string, line: number, isCsv: boolean): ListItem | LineProblem {
  const { addresses, checksum, ignored } = readTabbedRow(content);
  const words = addresses
    .flatMap((cell) => cell.split(BETWEEN_URLS))
    .map((word) => word.trim())
    .filter((word) => word !== '');
  const schemeOf = (word: string): string | undefined => SCHEME.exec(unquoted(word))?.[0];
  const isOtherScheme = (word: string): boolean => !/^(https?)?$/i.test(schemeOf(word) ?? '');
  // With no http URL at all the first word stands in, so that parseUrl says what is wrong with it.
  const [first = words[0] ?? '', ...mirrors] = words.filter((word) => !isOtherScheme(word));
  const row: Row | string =
    isHttpUrl(first.replace(/^"/, '')) && first.length <= MAX_URL_LENGTH
      ? readUntitledRow(first, isCsv)
      : { url: unquoted(first), ignored: [] };
  if (typeof row === 'string') return { line, problem: row };
  const skipped = words.filter(isOtherScheme).map((word) => `the ${schemeOf(word) ?? ''} mirror`);
  const whole = {
    url: row.url,
    checksum: row.checksum ?? checksum,
    ignored: [...row.ignored, ...ignored, ...skipped],
  };
  return itemOf(whole, mirrors.map(unquoted), line);
}

function itemOf(row: Row | string, mirrors: string[], line: number): ListItem | LineProblem {
  if (typeof row === 'string') return { line, problem: row };
  if ([row.url, ...mirrors].some(isGarbled)) return { line, problem: NOT_UTF8 };
  try {
    for (const url of [row.url, ...mirrors]) parseUrl(url);
    const ignored = row.ignored.map((what) => ({ line, what }));
    const item: ListItem = { line, urls: [row.url, ...mirrors], headers: [], ignored };
    return row.checksum === undefined ? item : { ...item, checksum: parseDigest(row.checksum) };
  } catch (error) {
    return { line, problem: printable(messageOf(error)) };
  }
}

/** Returns what is wrong, if anything. A header may be a secret, so it is never quoted. */
function applyOption(item: ListItem, content: string, line: number): string | undefined {
  const [, name, value = ''] = OPTION.exec(content) ?? [];
  if (name === undefined) return 'an option is written NAME=VALUE';
  if (isGarbled(value)) return NOT_UTF8;
  if (item.headers.length + item.ignored.length >= MAX_OPTIONS) {
    return `a download has over ${MAX_OPTIONS} options`;
  }
  switch (name.toLowerCase()) {
    case 'out':
      item.out = value.replace(/^(\.\/+)+/, '');
      return pathProblem(item.out);
    case 'dir':
      item.dir = value;
      return value !== '' && isPrintable(value)
        ? undefined
        : 'dir is empty or has a control character';
    case 'checksum':
      try {
        item.checksum = parseDigest(value);
        return undefined;
      } catch (error) {
        return messageOf(error);
      }
    case 'header': {
      const [, fieldName, fieldValue = ''] = HEADER.exec(value) ?? [];
      if (fieldName === undefined)
        return 'a header is written header=Name: value, in printable Latin-1';
      item.headers.push([fieldName, fieldValue.trim()]);
      return undefined;
    }
    default:
      item.ignored.push({ line, what: `the option "${name}"` });
      return undefined;
  }
}
