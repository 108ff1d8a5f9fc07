import { CsvError, parse } from 'csv-parse/sync';
import { isHttpUrl } from '../http/url.js';
import { quoted } from './printable.js';

const SEPARATORS = ['\t', ';', ','];
const URL_TITLE = /(?:^|[\W_])(?:ur[li]|link|href|address|download)s?$|^ur[li][\W_]/i;
const DIGEST_TITLE = /(?:^|[\W_])(?:sha-?\d+|md5|checksum|hash|digest)(?:sum)?$/i;
const QUOTED_CELL = /^\s*"((?:[^"]|"")*)"\s*/;
const STRONG_HEX = /^(?:[\da-f]{64}|[\da-f]{96}|[\da-f]{128})$/i;
/** A digest that names its algorithm, or is too long to be a git commit or a hex id. */
const DIGEST_CELL = /^(?:(?:sha-?\d+|md5)[=:]|[\da-f]{41,}$)/i;
const WEAK_DIGEST_CELL = /^(?:sha-?1|md5)[=:]/i;
const COMMENT = /(?:^|\s)#(?=\s|$)/;
const ADDRESS_CELL = /^(?:https?|magnet):\S|:\/\/|^(?:out|dir|checksum|header)\s*=/i;

/** What suggests that a URL has ended and another column begun. */
const BREAKS = [
  // After a file's extension; but `;jsessionid=…` is part of a path, and so is `a.b,c/d`.
  /(?:,|;(?![\w-]+=)| )(?<=\.(?:[a-z][a-z\d]{0,11}|7z).)(?<=^[^?#]*\/\/[^?#]*\/[^/?#]*)(?![^?#\s,;]*\/[^/]*\.)/i,
  /[,;]\s*(?:$|"|https?:\/\/)/i,
  /[,; ]\s*[\da-f]{32,128}\s*(?:$|[,;])/i,
];

/** How to read the rows below a line of titles. */
export interface Columns {
  separator: string;
  titles: string[];
  url: number;
  /** -1 if there is none. */
  checksum: number;
}

export interface Row {
  url: string;
  checksum?: string;
  /** The columns that say something else, for a warning. */
  ignored: string[];
}

/** The columns that a line such as `name,url,sha256` announces. */
export function readTitles(text: string): Columns | undefined {
  if (text.includes('://')) return undefined;
  const separator = SEPARATORS.find((one) => (cellsOf(text, one) ?? []).length > 1) ?? '\t';
  const titles = cellsOf(text, separator) ?? [];
  const exact = titles.findIndex((title) => /^ur[li]s?$/i.test(title));
  const url = exact >= 0 ? exact : titles.findIndex((title) => URL_TITLE.test(title));
  if (url === -1 || /[/.]/.test(titles[url] ?? '')) return undefined;
  return { separator, titles, url, checksum: titles.findIndex((one) => DIGEST_TITLE.test(one)) };
}

/** A row under its titles, or what is wrong with it. */
export function readRow(text: string, { separator, titles, url, checksum }: Columns): Row | string {
  const cells = cellsOf(text, separator);
  if (!cells) return 'a quoted cell must end on its line, just before a separator';
  if (cells.slice(titles.length).some((cell) => cell !== '')) {
    return `the row has ${cells.length} columns, but the titles name ${titles.length}; put a URL with ${quoted(separator)} in quotes`;
  }
  const ignored = titles
    .filter((_, index) => index !== url && index !== checksum && cells[index])
    .map((title) => `the column ${quoted(title)}`);
  return { url: cells[url] ?? '', checksum: cells[checksum] || undefined, ignored };
}

/**
 * A line without titles above it. Commas, semicolons and spaces are legal in a URL, so one that
 * looks like the start of another column is taken for that only where little else can be meant.
 */
export function readUntitledRow(text: string, isCsv: boolean): Row | string {
  const quotedUrl = QUOTED_CELL.exec(text);
  const end = quotedUrl?.[0].length ?? firstBreak(text, isCsv);
  const url = quotedUrl?.[1]?.replaceAll('""', '"') ?? text.slice(0, end);
  const others = text
    .slice(end)
    .split(/[\s,;"]+/)
    .filter((cell) => cell !== '');
  const checksum = others.find((cell) => STRONG_HEX.test(cell));
  const unknown = others.filter((cell) => cell !== checksum);
  if (unknown.length === 0) return { url, checksum, ignored: [] };
  if (quotedUrl) return { url, checksum, ignored: ['the text after the URL'] };
  return `the URL may end at ${quoted(text.charAt(end))}, before another column; add a first line of titles, such as url,name, or put the URL in quotes`;
}

/**
 * Divides a line without titles at its tabs. `addresses` has the cells that are URLs or may be meant
 * for a download: a slip in those is to be refused, where any other column is passed over.
 */
export function readTabbedRow(text: string): Omit<Row, 'url'> & { addresses: string[] } {
  const cells = withoutComment(text.split('\t')).map((cell) => cell.trim());
  const values = cells.map(unquoted);
  if (!values.some(isHttpUrl)) return { addresses: cells, ignored: [] };
  const digestsAt = values.flatMap((value, index) => (DIGEST_CELL.test(value) ? index : []));
  const [checksumAt = -1] = [
    ...digestsAt.filter((index) => !WEAK_DIGEST_CELL.test(values[index] ?? '')),
    ...digestsAt,
  ];
  const isOther = values.map((value) => DIGEST_CELL.test(value) || !ADDRESS_CELL.test(value));
  return {
    addresses: cells.filter((_, index) => !isOther[index]),
    checksum: values[checksumAt],
    ignored: values.flatMap((value, index) =>
      value && isOther[index] && index !== checksumAt ? `column ${index + 1}` : [],
    ),
  };
}

export function unquoted(cell: string): string {
  return cell.replace(/^"(.*)"$/, '$1');
}

export function isBlankRow(text: string): boolean {
  return /^[\s,;"]*$/.test(text);
}

/** A `#` by itself ends the line, unless it stands in a column of text, as in `bug # 3`. */
function withoutComment(cells: string[]): string[] {
  for (const [index, cell] of cells.entries()) {
    const [before = '', comment] = cell.split(COMMENT);
    const value = unquoted(before.trim());
    const isText = value !== '' && !ADDRESS_CELL.test(value) && !DIGEST_CELL.test(value);
    if (comment !== undefined && !isText) return [...cells.slice(0, index), before];
  }
  return cells;
}

function firstBreak(text: string, isCsv: boolean): number {
  const patterns = isCsv ? [...BREAKS, /[,;]/] : BREAKS;
  const places = patterns.map((pattern) => text.search(pattern)).filter((place) => place >= 0);
  return Math.min(text.length, ...places);
}

/** Nothing if the line's quotes do not pair up, as when a cell has a line break in it. */
function cellsOf(text: string, delimiter: string): string[] | undefined {
  try {
    const [cells = []] = parse(text, { delimiter, relax_quotes: true, trim: true });
    return cells.map((cell) => cell.trim());
  } catch (error) {
    if (error instanceof CsvError) return undefined;
    throw error;
  }
}
