import type { Algorithm } from '../description.js';
import { decodeDigest } from '../digest.js';
import { quoted } from '../printable.js';
import { decompress } from './decompress.js';
import { badIndex, MAX_PACKAGES, pathInsideRoot, readSize, type ListedFile } from './listing.js';
import { readStanzas, type Stanza } from './stanzas.js';

/** Best first. */
const HASH_FIELDS = new Map<string, Algorithm>([
  ['sha256', 'sha-256'],
  ['sha512', 'sha-512'],
  ['sha1', 'sha-1'],
  ['md5sum', 'md5'],
]);
const RELEASE_FIELDS = ['date', 'acquire-by-hash', ...HASH_FIELDS.keys()];
const PACKAGE_FIELDS = ['package', 'filename', 'size', ...HASH_FIELDS.keys()];

interface HashField {
  algorithm: Algorithm;
  value: string;
}

export interface Release {
  /** Milliseconds since the epoch. */
  date?: number;
  acquireByHash: boolean;
  /** Relative to the directory of the Release file. */
  files: ListedFile[];
}

/** Reads `Release` or `InRelease`. The signature is for apt to check. */
export async function parseRelease(
  input: AsyncIterable<Uint8Array>,
  origin: string,
): Promise<Release> {
  for await (const stanza of readStanzas(input, origin, RELEASE_FIELDS)) {
    const { fields } = stanza;
    const date = Date.parse(fields.get('date') ?? '');
    return {
      ...(!Number.isNaN(date) && { date }),
      acquireByHash: fields.get('acquire-by-hash')?.toLowerCase() === 'yes',
      files: releaseFiles(stanza, origin),
    };
  }
  throw badIndex(origin, 'it is empty');
}

/**
 * Reads `Packages`, compressed or not; paths are relative to the archive's root.
 * Damage may show only at the end, so trust nothing that it yields until it has finished.
 */
export async function* parsePackages(
  input: AsyncIterable<Uint8Array>,
  origin: string,
): AsyncGenerator<ListedFile> {
  let count = 0;
  for await (const stanza of readStanzas(decompress(input, origin), origin, PACKAGE_FIELDS)) {
    const { fields, line } = stanza;
    if (++count > MAX_PACKAGES) throw badIndex(origin, `it lists over ${MAX_PACKAGES} packages`);
    const name = fields.get('package');
    const filename = fields.get('filename');
    if (!name || !filename) throw badIndex(origin, 'an entry has no Package or no Filename', line);
    const hash = bestHashField(stanza);
    const digest = hash && decodeDigest(hash.algorithm, hash.value);
    if (hash && !digest) throw badIndex(origin, `${quoted(name)} has a damaged hash`, line);
    const path = pathInsideRoot(filename);
    if (!path || !digest) continue;
    yield { path, ...readSize(fields.get('size')), digest };
  }
}

function releaseFiles(stanza: Stanza, origin: string): ListedFile[] {
  const list = bestHashField(stanza);
  if (!list) throw badIndex(origin, 'it has no SHA256 list');
  const files = filesIn(list, origin);
  const value = stanza.fields.get('sha512');
  if (value === undefined || list.algorithm === 'sha-512') return files;
  const stronger = filesIn({ algorithm: 'sha-512', value }, origin);
  const digests = new Map(stronger.map(({ path, digest }) => [path, digest]));
  return files.map((file) => {
    const other = digests.get(file.path);
    return other ? { ...file, otherDigests: [other] } : file;
  });
}

function filesIn(list: HashField, origin: string): ListedFile[] {
  return (list.value.match(/.+/g) ?? []).flatMap((row) => {
    const [, hex = '', size, listed = ''] = /^(\S+)\s+(\d+)\s+(.+)$/.exec(row) ?? [];
    const digest = decodeDigest(list.algorithm, hex);
    if (!digest) throw badIndex(origin, `${quoted(row)} is not "HASH SIZE PATH"`);
    const path = pathInsideRoot(listed);
    return path ? { path, ...readSize(size), digest } : [];
  });
}

function bestHashField({ fields }: Stanza): HashField | undefined {
  for (const [field, algorithm] of HASH_FIELDS) {
    const value = fields.get(field);
    if (value !== undefined) return { algorithm, value };
  }
  return undefined;
}
