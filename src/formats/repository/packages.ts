import { decodeDigest } from '../digest.js';
import { quoted } from '../printable.js';
import { decompress } from './decompress.js';
import { CHECKSUM_FIELDS, filesInLists, HASH_FIELDS } from './hash-fields.js';
import {
  badIndex,
  listedPackage,
  MAX_PACKAGES,
  SOURCE,
  type Entry,
  type ListedFile,
  type OnSkip,
} from './listing.js';
import { readStanzas, type Stanza } from './stanzas.js';

const FIELDS = [
  ...['package', 'architecture', 'filename', 'size', 'directory'],
  ...HASH_FIELDS.keys(),
  ...CHECKSUM_FIELDS.keys(),
];

/**
 * Reads `Packages` or `Sources`, compressed or not; paths are relative to the archive's root.
 * apt does without an entry that it cannot use. So do we, unless it is the last: that is what an
 * index looks like when it is cut short.
 */
export async function* parsePackages(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  onSkip?: OnSkip,
): AsyncGenerator<ListedFile> {
  let count = 0;
  let flaw: { problem: string; line: number; path?: string } | undefined;
  for await (const stanza of readStanzas(decompress(input, origin), origin, FIELDS)) {
    if (++count > MAX_PACKAGES) throw badIndex(origin, `it lists over ${MAX_PACKAGES} packages`);
    if (flaw) onSkip?.(`line ${flaw.line}: ${flaw.problem}`, flaw.path);
    const path = stanza.fields.get('filename');
    const found = path !== undefined ? binaryFile(stanza) : sourceFiles(stanza, origin);
    flaw = typeof found === 'string' ? { problem: found, line: stanza.line, path } : undefined;
    if (typeof found === 'string') continue;
    for (const file of found.flatMap((entry) => listedPackage(entry, onSkip))) yield file;
  }
  if (flaw) throw badIndex(origin, flaw.problem, flaw.line);
}

const INCOMPLETE = 'an entry has no Package or no Filename';

function binaryFile({ fields }: Stanza): Entry[] | string {
  const [name, path] = [fields.get('package'), fields.get('filename')];
  if (!name || !path) return INCOMPLETE;
  const entry = { path, size: fields.get('size'), architecture: fields.get('architecture') };
  for (const [field, algorithm] of HASH_FIELDS) {
    const value = fields.get(field);
    if (!value) continue;
    const digest = decodeDigest(algorithm, value);
    return digest ? [{ ...entry, digest }] : `${quoted(name)} has a damaged hash`;
  }
  return [entry];
}

function sourceFiles(stanza: Stanza, origin: string): Entry[] | string {
  const files = filesInLists(stanza, CHECKSUM_FIELDS, origin);
  if (files.length === 0) return INCOMPLETE;
  const directory = stanza.fields.get('directory')?.replace(/(?<=[^/])$/, '/') ?? '';
  return files.map(({ path, size, digest }) => ({
    path: directory + path,
    size: size?.toString(),
    digest,
    architecture: SOURCE,
  }));
}
