import { SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';
import { formatCrc32 } from './key/hashes.js';

/** `body_start` is a 16-bit number, so this much of a file holds all but its body. */
export const MAX_HEADER_BYTES = 65_535;

const VERSION = 5;
const KEY_LABEL = '\nKEY: ';
const MAX_TEXT_BYTES = 128;
/** The layout of `ngx_http_file_cache_header_t` on a 64-bit little-endian machine. */
const OFFSET = {
  validSec: 8,
  updatingSec: 16,
  errorSec: 24,
  lastModified: 32,
  date: 40,
  crc32: 48,
  validMsec: 52,
  headerStart: 54,
  bodyStart: 56,
  etag: 58,
  vary: 187,
  variant: 316,
  variantEnd: 332,
  keyLabel: 336,
  key: 342,
};

/** Times are in seconds, and text is bytes. */
export interface CacheFileHeader {
  version: number;
  /** Unix time, after which the entry is stale. */
  validSec: number;
  /** How long stale-while-revalidate lasts. */
  updatingSec: number;
  /** How long stale-if-error lasts. */
  errorSec: number;
  /** Unix time, or -1. */
  lastModified: number;
  /** Unix time at which it was stored. */
  date: number;
  crc32: string;
  validMsec: number;
  headerStart: number;
  bodyStart: number;
  etag: string;
  vary: string;
  variant: string;
  key: string;
  /** The upstream's status line and headers. */
  rawHeaders: string;
}

/** `start` is the file's first `MAX_HEADER_BYTES`; `path` names it in messages. */
export function parseCacheFile(start: Buffer, path: string): CacheFileHeader {
  const refusal = (why: string): SemelError =>
    new SemelError('bad-input', `${quoted(path)} is not a sound nginx cache file: ${why}`, {
      hint: `semel reads version ${VERSION} of the format, as a 64-bit nginx writes it.`,
    });
  const text = (first: number, end: number): string => start.toString('latin1', first, end);
  const seconds = (offset: number): number => Number(start.readBigInt64LE(offset));
  const countedText = (offset: number, name: string): string => {
    const length = start.readUInt8(offset);
    if (length > MAX_TEXT_BYTES) throw refusal(`its ${name} claims to be ${length} bytes long`);
    return text(offset + 1, offset + 1 + length);
  };

  if (start.length <= OFFSET.key) throw refusal(`it has only ${start.length} bytes`);
  const version = start.readBigUInt64LE(0);
  if (version !== BigInt(VERSION)) throw refusal(`its version is ${version}`);
  if (text(OFFSET.keyLabel, OFFSET.key) !== KEY_LABEL) throw refusal('it has no KEY line');
  const headerStart = start.readUInt16LE(OFFSET.headerStart);
  const bodyStart = start.readUInt16LE(OFFSET.bodyStart);
  if (headerStart <= OFFSET.key || bodyStart < headerStart) throw refusal('its offsets overlap');
  if (bodyStart > start.length) throw refusal('it ends before its body starts');

  return {
    version: VERSION,
    validSec: seconds(OFFSET.validSec),
    updatingSec: seconds(OFFSET.updatingSec),
    errorSec: seconds(OFFSET.errorSec),
    lastModified: seconds(OFFSET.lastModified),
    date: seconds(OFFSET.date),
    crc32: formatCrc32(start.readUInt32LE(OFFSET.crc32)),
    validMsec: start.readUInt16LE(OFFSET.validMsec),
    headerStart,
    bodyStart,
    etag: countedText(OFFSET.etag, 'ETag'),
    vary: countedText(OFFSET.vary, 'Vary'),
    variant: start.toString('hex', OFFSET.variant, OFFSET.variantEnd),
    // By its offsets and not as a line: a key may hold line feeds.
    key: text(OFFSET.key, headerStart - 1),
    rawHeaders: text(headerStart, bodyStart),
  };
}
