import type { FileDescription, Mirror, Pieces } from '../description.js';
import { safeRelativePath } from '../file-name.js';
import { LOWEST_PRIORITY } from '../mirror-order.js';

type Described = Omit<FileDescription, 'alternates' | 'skippedSchemes'>;

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** A Metalink 4 document (RFC 5854). It has no date, so the same files give the same bytes. */
export function writeMetalink(files: readonly Described[]): string {
  const lines = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<metalink xmlns="urn:ietf:params:xml:ns:metalink">',
    ...indented(['<generator>semel</generator>', ...files.flatMap(fileLines)]),
    '</metalink>',
  ];
  return `${lines.join('\n')}\n`;
}

function fileLines({ name, size, digests, pieces, mirrors }: Described): string[] {
  const content = [
    ...(size === undefined ? [] : [`<size>${size}</size>`]),
    ...digests.map(({ algorithm, hex }) => `<hash type="${algorithm}">${hex}</hash>`),
    ...(pieces?.hashes.length ? pieceLines(pieces) : []),
    ...mirrors.map(mirrorLine),
  ];
  return [`<file name="${escaped(safeRelativePath(name))}">`, ...indented(content), '</file>'];
}

function pieceLines({ algorithm, length, hashes }: Pieces): string[] {
  const content = hashes.map((hex) => `<hash>${hex}</hash>`);
  return [`<pieces length="${length}" type="${algorithm}">`, ...indented(content), '</pieces>'];
}

function mirrorLine({ url, priority, location }: Mirror): string {
  const country = location ? ` location="${escaped(location)}"` : '';
  const rank = priority < LOWEST_PRIORITY ? ` priority="${priority}"` : '';
  return `<url${country}${rank}>${escaped(url)}</url>`;
}

function indented(lines: string[]): string[] {
  return lines.map((line) => `  ${line}`);
}

function escaped(text: string): string {
  return text.replace(/[&<>"]/g, (character) => ENTITIES[character] ?? character);
}
