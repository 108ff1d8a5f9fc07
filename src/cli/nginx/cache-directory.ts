import { statSync, type Stats } from 'node:fs';
import { resolve } from 'node:path';
import { SemelError, systemCode } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import type { Fields } from '../../http/fields.js';
import { fromBytes, hexOf } from '../../nginx/bytes.js';
import { MAX_HEADER_BYTES, parseCacheFile, type CacheFileHeader } from '../../nginx/cache-file.js';
import { cachePath, keyCrc32, keyMd5, parseLevels, variantHash } from '../../nginx/key/hashes.js';
import { inputError, readStart } from '../../client/input.js';

const EVERY_LAYOUT = [
  [],
  ...'1 2 1:1 1:2 2:1 2:2 1:1:1 1:1:2 1:2:1 1:2:2 2:1:1 2:1:2 2:2:1 2:2:2'
    .split(' ')
    .map(parseLevels),
];

/** A file of nginx's cache, with its text decoded as UTF-8. */
export interface CacheFile extends CacheFileHeader {
  path: string;
  size: number;
  keyHex: string;
  status: number | null;
  fresh: boolean;
  /** nginx treats the file as a miss unless both of these hold. */
  keyMatches: boolean;
  crc32Matches: boolean;
}

export interface CacheQuery {
  /** A byte string: one latin1 character a byte. */
  key: string;
  fields: Fields;
  /** Without it, every layout is tried. */
  levels: string | undefined;
}

/** The file that nginx would open: the key's own, unless that holds another variant. */
export function findCacheFile(directory: string, query: CacheQuery): CacheFile | null {
  const { key, fields, levels } = query;
  if (!statOf(directory)?.isDirectory()) {
    const hint = 'Give the path from proxy_cache_path.';
    throw new SemelError('bad-input', `${quoted(directory)} is not a directory`, { hint });
  }
  const layouts = levels === undefined ? EVERY_LAYOUT : [parseLevels(levels)];
  const first = open(directory, keyMd5(key), layouts);
  const variant = first?.header.vary ? variantHash(key, first.header.vary, fields) : undefined;
  const found =
    variant && variant !== first?.header.variant ? open(directory, variant, layouts) : first;
  if (!found) return null;
  const { path, size, header } = found;
  const [, status] = /^HTTP\/\S+ (\d{3})/.exec(header.rawHeaders) ?? [];
  return {
    path,
    size,
    ...header,
    key: fromBytes(header.key),
    keyHex: hexOf(header.key),
    etag: fromBytes(header.etag),
    rawHeaders: fromBytes(header.rawHeaders),
    status: status === undefined ? null : Number(status),
    fresh: Math.floor(Date.now() / 1000) <= header.validSec,
    keyMatches: header.key === key,
    crc32Matches: header.crc32 === keyCrc32(key),
  };
}

function open(
  directory: string,
  hash: string,
  layouts: number[][],
): { path: string; size: number; header: CacheFileHeader } | undefined {
  for (const levels of layouts) {
    const path = resolve(directory, cachePath(hash, levels));
    const stats = statOf(path);
    if (!stats?.isFile()) continue;
    return {
      path,
      size: stats.size,
      header: parseCacheFile(readStart(path, MAX_HEADER_BYTES), path),
    };
  }
  return undefined;
}

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(systemCode(error) ?? '')) return undefined;
    throw inputError(path, error);
  }
}
