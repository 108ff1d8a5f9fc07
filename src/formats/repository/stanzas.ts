import { ClearsignedText } from '../clearsigned.js';
import { readLineBatches } from '../text.js';
import { badIndex } from './listing.js';

const MAX_STANZA_LENGTH = 16 * 1024 * 1024;
const FIELD_NAME = /^\w[\w.+/-]*$/;

export interface Stanza {
  line: number;
  /** By lower-case name. The lines of a value are joined with `\n`. */
  fields: Map<string, string>;
}

/** Debian's control format (deb822). Only the `wanted` fields, named in lower case, are kept. */
export async function* readStanzas(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  wanted: readonly string[],
): AsyncGenerator<Stanza> {
  const clearsigned = new ClearsignedText();
  let stanza: Stanza | undefined;
  let field = '';
  let length = 0;
  for await (const batch of readLineBatches(input, origin)) {
    for (const { number, text: written } of batch) {
      const text = clearsigned.unwrap(written) ?? '';
      if (text.trim() === '') {
        if (stanza) yield stanza;
        stanza = undefined;
        length = 0;
      } else if (stanza && (text.startsWith(' ') || text.startsWith('\t'))) {
        const value = stanza.fields.get(field);
        if (value !== undefined) stanza.fields.set(field, `${value}\n${text.trim()}`);
      } else if (!text.startsWith('#')) {
        field = text.slice(0, Math.max(text.indexOf(':'), 0)).toLowerCase();
        if (!FIELD_NAME.test(field)) throw badIndex(origin, 'expected "Name: value"', number);
        stanza ??= { line: number, fields: new Map() };
        if (wanted.includes(field)) stanza.fields.set(field, text.slice(field.length + 1).trim());
      }
      length += text.length;
      if (length > MAX_STANZA_LENGTH) {
        throw badIndex(origin, `an entry is over ${MAX_STANZA_LENGTH} characters long`, number);
      }
    }
  }
  if (stanza) yield stanza;
}
