import { decodeDigest } from '../digest.js';
import { quoted } from '../printable.js';
import { decompress } from './decompress.js';
import type { Relations } from './dependencies.js';
import {
  badIndex,
  listedPackage,
  MAX_PACKAGES,
  SOURCE,
  type Entry,
  type ListedFile,
  type OnSkip,
} from './listing.js';
import { CHECKSUM_FIELDS, filesInLists, HASH_FIELDS, readStanzas, type Stanza } from './stanzas.js';

const FIELDS = [
  ...['package', 'architecture', 'filename', 'size', 'directory'],
  ...HASH_FIELDS.keys(),
  ...CHECKSUM_FIELDS.keys(),
];
const RELATION_FIELDS = [
  'version',
  'pre-depends',
  'depends',
  'recommends',
  'provides',
  'multi-arch',
];
/** The last byte of a line, in UTF-16 too. */
const LINE_ENDS = [0x0a, 0x0d, 0x00];

/**
 * Reads `Packages` or `Sources`, compressed or not; paths are relative to the archive's root.
 * As in apt, an unusable entry is skipped. If the text ends in the middle of one, the index is refused.
 */
export async function* parsePackages(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  onSkip?: OnSkip,
  withRelations = false,
): AsyncGenerator<ListedFile> {
  let lastByte = 0;
  async function* text(): AsyncGenerator<Uint8Array> {
    for await (const chunk of decompress(input, origin)) {
      lastByte = chunk.at(-1) ?? lastByte;
      yield chunk;
    }
  }
  const fields = withRelations ? [...FIELDS, ...RELATION_FIELDS] : FIELDS;
  let count = 0;
  let flaw: { problem: string; line: number } | undefined;
  for await (const stanza of readStanzas(text(), origin, fields)) {
    if (++count > MAX_PACKAGES) throw badIndex(origin, `it lists over ${MAX_PACKAGES} packages`);
    const path = stanza.fields.get('filename');
    const found = path !== undefined ? binaryFile(stanza) : sourceFiles(stanza, origin);
    flaw = typeof found === 'string' ? { problem: found, line: stanza.line } : undefined;
    if (typeof found === 'string') {
      onSkip?.(`line ${stanza.line}: ${found}`, path || undefined);
      continue;
    }
    for (const entry of found) {
      if (withRelations) entry.relations = relationsIn(stanza);
      const file = listedPackage(entry, onSkip);
      if (file) yield file;
    }
  }
  if (flaw && !LINE_ENDS.includes(lastByte)) throw badIndex(origin, flaw.problem, flaw.line);
}

function relationsIn({ fields }: Stanza): Relations {
  return {
    name: fields.get('package') ?? '',
    version: fields.get('version') ?? '',
    depends: `${fields.get('pre-depends') ?? ''},${fields.get('depends') ?? ''}`,
    provides: fields.get('provides') ?? '',
    recommends: fields.get('recommends'),
    isForeign: fields.get('multi-arch') === 'foreign',
  };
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
