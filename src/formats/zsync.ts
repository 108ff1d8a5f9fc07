import { SemelError } from '../errors.js';
import { tryResolveUrl, type HttpUrl } from '../http/url.js';
import type { Digest, FileDescription } from './description.js';
import { tryParseDigest } from './digest.js';
import { safeSegment } from './file-name.js';

/** zsync's control file, versions 0.6 and 0.7: `Name: value` lines, an empty line, and a record for each block. */

export const MAX_ZSYNC_BYTES = 128 * 1024 * 1024;
/** 16 GiB in the usual blocks. */
const MAX_BLOCKS = 4 * 1024 * 1024;
const MAX_BLOCK_SIZE = 1024 * 1024;
const MAX_LINES = 10_000;
const MAX_LINE_BYTES = 16 * 1024;
const STRONG_BYTES = { MD4: 16, MD5: 16, 'SHA-224': 28 };

export interface Zsync {
  name: string | undefined;
  size: number;
  digests: Digest[];
  /** They may be relative. */
  urls: string[];
  /** It names a gzipped form of the file, which is of no use to us. */
  hasPackedUrl: boolean;
  /** Undefined if they are damaged, past our limits, or of an unknown kind. */
  blocks: Blocks | undefined;
}

/** Each record is the last `rollingBytes` of a block's rolling sum, and the first `strongBytes` of its hash. */
export interface Blocks {
  blockSize: number;
  /** A match counts only if the next block matches too. */
  matchesInPairs: boolean;
  rollingBytes: number;
  strongBytes: number;
  algorithm: keyof typeof STRONG_BYTES;
  records: Uint8Array;
}

export function isZsyncName(path: string): boolean {
  return /[^/]\.zsync$/i.test(path);
}

/** By custom, the URL or name of the file that a control file describes. */
export function withoutZsyncSuffix(place: string): string {
  return place.replace(/\.zsync(?=$|[?#])/i, '');
}

/** `origin` names it in errors. */
export function parseZsync(bytes: Buffer, origin: string): Zsync {
  const refuse = (problem: string): SemelError =>
    new SemelError('bad-input', `${origin} is not a usable zsync file: ${problem}`, {
      hint: "Get it again from its publisher, or fetch the file's own URL.",
    });
  if (bytes.toString('latin1', 0, 6) !== 'zsync:') throw refuse('it does not start with "zsync:"');

  const fields: [name: string, value: string][] = [];
  let at = 0;
  for (;;) {
    const length = bytes.subarray(at, at + MAX_LINE_BYTES).indexOf('\n');
    if (length < 0 || fields.length > MAX_LINES) throw refuse('its header has no end');
    const line = bytes.toString('utf8', at, (at += length + 1)).trim();
    if (line === '') break;
    const [, name = '', value = ''] = /^([^:]*):\s*(.*)$/.exec(line) ?? [];
    fields.push([name, value]);
    // Raw bytes follow this line, inside the header.
    if (name === 'Z-Map2') at += 4 * (wholeNumber(value) ?? Infinity);
  }
  const all = (wanted: string): string[] =>
    fields.flatMap(([name, value]) => (name === wanted ? value : []));

  const size = wholeNumber(all('Length')[0]);
  if (size === undefined) throw refuse('it states no length');
  const digests = [...all('File-Hash'), ...all('SHA-1').map((hex) => `sha-1:${hex}`)];
  return {
    name: safeSegment(all('Filename')[0] ?? ''),
    size,
    digests: digests.flatMap((text) => tryParseDigest(text) ?? []),
    urls: all('URL'),
    hasPackedUrl: all('Z-URL').length > 0,
    blocks: blocksOf(bytes.subarray(at), size, (name) => all(name)[0]),
  };
}

/** `base` is the URL that the control file came from, if it has one. */
export function describeZsync(zsync: Zsync, name: string, base?: HttpUrl): FileDescription {
  const urls = zsync.urls.flatMap((url) => tryResolveUrl(url, base) ?? []);
  return {
    name: zsync.name ?? name,
    size: zsync.size,
    digests: zsync.digests,
    alternates: [],
    mirrors: urls.map(({ href }, index) => ({ url: href, priority: index + 1 })),
    skippedSchemes: [
      ...(urls.length < zsync.urls.length ? [base ? 'other schemes' : 'a relative URL'] : []),
      ...(zsync.hasPackedUrl ? ['a gzipped form, which you can fetch by its own URL'] : []),
    ],
  };
}

function blocksOf(
  body: Buffer,
  size: number,
  field: (name: string) => string | undefined,
): Blocks | undefined {
  const algorithm = field('Strong-Hash-Algorithm') ?? 'MD4';
  if (!isKnown(algorithm)) return undefined;
  const blockSize = wholeNumber(field('Blocksize')) ?? 0;
  const lengths = field('Hash-Lengths') ?? `1,4,${STRONG_BYTES[algorithm]}`;
  const [inARow, rollingBytes = 0, strongBytes = 0] =
    /^([12]),([1-4]),([1-9]\d?)$/.exec(lengths)?.slice(1).map(Number) ?? [];
  const count = Math.ceil(size / blockSize);
  // `zsyncmake -z` writes its last record twice.
  const records = body.subarray(0, count * (rollingBytes + strongBytes));
  const isSound =
    inARow !== undefined &&
    strongBytes <= STRONG_BYTES[algorithm] &&
    Number.isInteger(Math.log2(blockSize)) &&
    blockSize <= MAX_BLOCK_SIZE &&
    count <= MAX_BLOCKS &&
    records.length === count * (rollingBytes + strongBytes);
  return isSound
    ? { blockSize, matchesInPairs: inARow === 2, rollingBytes, strongBytes, algorithm, records }
    : undefined;
}

function isKnown(algorithm: string): algorithm is Blocks['algorithm'] {
  return Object.hasOwn(STRONG_BYTES, algorithm);
}

function wholeNumber(text = ''): number | undefined {
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}
