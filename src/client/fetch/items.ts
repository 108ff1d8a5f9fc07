import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { asSemelError, SemelError } from '../../errors.js';
import type { Digest, FileDescription } from '../../formats/description.js';
import { parseDigest, tryParseDigest } from '../../formats/digest.js';
import { isMetalinkName } from '../../formats/metalink/media-type.js';
import { noMirrors } from '../../formats/mirror-order.js';
import { quoted } from '../../formats/printable.js';
import { formatSize } from '../../formats/units.js';
import {
  describeZsync,
  isZsyncName,
  MAX_ZSYNC_BYTES,
  parseZsync,
  withoutZsyncSuffix,
} from '../../formats/zsync.js';
import { readUpTo } from '../../http/chunks.js';
import type { Fields } from '../../http/fields.js';
import { isHttpUrl, parseUrl } from '../../http/url.js';
import type { FileSpec } from '../../protocol/fetch.js';
import { describedSpec } from '../../protocol/files.js';
import { inputError, originOf, readInput } from '../input.js';

/** One file of a batch. */
export interface Item {
  spec: FileSpec;
  /** Of a Metalink's mirrors that are not http(s). */
  skippedSchemes?: string[];
  /** A list's `header=` lines. */
  headers?: Fields;
  /** A list's `dir=`. */
  directory?: string;
  /** The list and line that it is from. */
  listedAt?: string;
  /** Set if the argument could not be read; the item then only reports this. */
  error?: SemelError;
}

/** A URL is one item, and a Metalink on disk or standard input is one for each of its files. */
export async function itemsOf(argument: string): Promise<Item[]> {
  const isLocal = !argument.includes('://');
  const isZsync = isLocal && isZsyncName(argument);
  const isDocument =
    isLocal && (argument === '-' || isMetalinkName(argument) || existsSync(argument));
  try {
    if (isZsync) return [await zsyncItem(argument)];
    if (isDocument) {
      const { parseMetalink } = await import('../../formats/metalink/parse.js');
      return (await parseMetalink(readInput(argument), originOf(argument))).map(describedItem);
    }
    parseUrl(argument);
    return [{ spec: { url: argument } }];
  } catch (thrown) {
    const error = asSemelError(thrown);
    if (isZsync) return [{ spec: {}, error }];
    if (!isDocument) return [{ spec: { url: argument }, error }];
    return [{ spec: {}, error: isMetalinkName(argument) ? error : perhapsAList(error) }];
  }
}

async function zsyncItem(path: string): Promise<Item> {
  const bytes = await readUpTo(readInput(path), MAX_ZSYNC_BYTES);
  if (!bytes)
    throw new SemelError('bad-input', `${path} is over ${formatSize(MAX_ZSYNC_BYTES)}`, {
      hint: "Fetch the file's own URL.",
    });
  const item = describedItem(
    describeZsync(parseZsync(bytes, path), withoutZsyncSuffix(basename(path))),
  );
  return { ...item, spec: { ...item.spec, zsync: resolve(path) } };
}

/** `--seed`, for the daemon, which has another working directory. */
export function seedPath(path: string | undefined): string | undefined {
  if (path === undefined) return undefined;
  try {
    accessSync(path, constants.R_OK);
    if (statSync(path).isFile()) return resolve(path);
  } catch (error) {
    throw inputError(path, error);
  }
  throw new SemelError('bad-input', `the seed ${quoted(path)} is not a regular file`, {
    hint: 'Name an older version of the file.',
  });
}

function perhapsAList(error: SemelError): SemelError {
  if (error.code !== 'bad-metalink') return error;
  return new SemelError(error.code, error.message, {
    hint: 'Give a list of URLs with -i, and a list of checksums with --sums.',
  });
}

export function describedItem(file: FileDescription): Item {
  return { spec: describedSpec(file), skippedSchemes: file.skippedSchemes };
}

/** What the user said of the file applies to it, whether a URL or a Metalink named it. */
export function withUserSpec(item: Item, given: FileSpec): Item {
  const claims = [...(given.claims ?? []), ...(item.spec.claims ?? [])];
  const userMirrors = [...(item.spec.userMirrors ?? []), ...(given.userMirrors ?? [])];
  return { ...item, spec: { ...item.spec, userMirrors, claims } };
}

/** Says why, if a Metalink left the item with nowhere to be downloaded from. */
export function lackOfMirrors({ spec, skippedSchemes = [] }: Item): SemelError | undefined {
  if (spec.url ?? (spec.mirrors?.length || spec.userMirrors?.length)) return undefined;
  return noMirrors(spec.name ?? 'the file', skippedSchemes);
}

/** `--checksum "$(cat a.iso.sha256)"` brings the file's name along, as sha256sum wrote it. */
function parseChecksum(text: string): Digest {
  const [, hex = ''] = /^\s*([\da-f]+) [ *].+\s*$/i.exec(text) ?? [];
  const digest = tryParseDigest(hex) ?? tryParseDigest(text);
  if (digest) return digest;
  if (!isHttpUrl(text) && !existsSync(text)) return parseDigest(text);
  throw new SemelError('bad-digest', '--checksum takes a digest, not a file or URL', {
    hint: 'For a list of checksums, write --sums FILE or --sums URL.',
  });
}

/** `--checksum` and `--mirror`. */
export function userSpec(checksum: string | undefined, mirrors: string[] = []): FileSpec {
  for (const mirror of mirrors) parseUrl(mirror);
  return {
    claims: checksum === undefined ? [] : [{ ...parseChecksum(checksum), author: 'user' }],
    userMirrors: mirrors,
  };
}
