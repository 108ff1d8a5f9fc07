import { ClearsignedText } from '../clearsigned.js';
import type { Algorithm } from '../description.js';
import { decodeDigest } from '../digest.js';
import { quoted } from '../printable.js';
import { readLineBatches } from '../text.js';
import { badIndex, readSize, type ListedFile } from './listing.js';

const MAX_STANZA_LENGTH = 16 * 1024 * 1024;
const FIELD_NAME = /^[^\s<]\S*$/;

/** Fields by their lower-case names, best first. */
type HashFields = ReadonlyMap<string, Algorithm>;

/** In `Release` and `Packages`. */
export const HASH_FIELDS: HashFields = new Map([
  ['sha256', 'sha-256'],
  ['sha512', 'sha-512'],
  ['sha1', 'sha-1'],
  ['md5sum', 'md5'],
]);

/** In `Sources`. */
export const CHECKSUM_FIELDS: HashFields = new Map([
  ['checksums-sha256', 'sha-256'],
  ['checksums-sha512', 'sha-512'],
  ['checksums-sha1', 'sha-1'],
  ['files', 'md5'],
]);

export interface Stanza {
  line: number;
  /** By lower-case name. The lines of a value are joined with `\n`. */
  fields: Map<string, string>;
}

/**
 * Debian's control format (deb822). Only the `wanted` fields, named in lower case, are kept.
 * It forgives what apt forgives: space before a colon, and a stray line inside an entry.
 */
export async function* readStanzas(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  wanted: readonly string[],
): AsyncGenerator<Stanza> {
  const clearsigned = new ClearsignedText();
  let stanza: Stanza | undefined;
  let [field, firstField] = ['', ''];
  let length = 0;
  // To apt a line of spaces is part of a value, and to other tools it ends an entry.
  let mayHaveEnded = false;
  for await (const batch of readLineBatches(input, origin)) {
    for (const { number, text: written } of batch) {
      const text = clearsigned.unwrap(written) ?? '';
      if (text === '') {
        if (stanza) yield stanza;
        stanza = undefined;
        length = 0;
      } else if (text.trim() === '') {
        mayHaveEnded = true;
      } else if (stanza && (text.startsWith(' ') || text.startsWith('\t'))) {
        const value = stanza.fields.get(field);
        if (value !== undefined) stanza.fields.set(field, (value && `${value}\n`) + text.trim());
      } else if (!text.startsWith('#')) {
        const colon = text.indexOf(':');
        field = text.slice(0, Math.max(colon, 0)).trimEnd().toLowerCase();
        if (stanza && mayHaveEnded && field === firstField) {
          yield stanza;
          stanza = undefined;
          length = 0;
        }
        if (!stanza) {
          if (!FIELD_NAME.test(field)) throw badIndex(origin, 'expected "Name: value"', number);
          stanza = { line: number, fields: new Map() };
          firstField = field;
        }
        if (wanted.includes(field)) stanza.fields.set(field, text.slice(colon + 1).trim());
        mayHaveEnded = false;
      }
      length += text.length;
      if (length > MAX_STANZA_LENGTH) {
        throw badIndex(origin, `an entry is over ${MAX_STANZA_LENGTH} characters long`, number);
      }
    }
  }
  if (stanza) yield stanza;
}

/** Every file in any of these lists of "HASH SIZE PATH", with its best hash. Paths are as written. */
export function filesInLists(stanza: Stanza, lists: HashFields, origin: string): ListedFile[] {
  const files = new Map<string, ListedFile>();
  for (const [field, algorithm] of lists) {
    for (const row of stanza.fields.get(field)?.match(/.+/g) ?? []) {
      const [, hex = '', size, path = ''] = /^(\S+)\s+(\d+)\s+(.+)$/.exec(row) ?? [];
      const digest = decodeDigest(algorithm, hex);
      const known = files.get(path);
      if (!digest) {
        // Like apt, we need only the best list to be sound.
        if (files.size > 0 && algorithm !== 'sha-256' && algorithm !== 'sha-512') continue;
        throw badIndex(origin, `${quoted(row)} is not "HASH SIZE PATH"`);
      }
      if (!known) files.set(path, { path, ...readSize(size), digest });
      else if (algorithm === 'sha-512') known.otherDigests = [digest];
    }
  }
  return [...files.values()];
}
