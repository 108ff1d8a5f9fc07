import { SemelError } from '../../errors.js';
import type { RootIndex } from './format.js';
import { badIndex, pathInsideRoot, type ListedFile } from './listing.js';
import { filesInLists, HASH_FIELDS, readStanzas } from './stanzas.js';

const FIELDS = ['origin', 'label', 'date', 'valid-until', 'acquire-by-hash', ...HASH_FIELDS.keys()];

/** `publisher` is its `Origin` and `Label`, as in apt. Paths are relative to the Release's directory. */
export type Release = Omit<RootIndex, 'indexes'> & { files: ListedFile[] };

/** Reads `Release` or `InRelease`, without checking its signature. */
export async function parseRelease(
  input: AsyncIterable<Uint8Array>,
  origin: string,
): Promise<Release> {
  for await (const stanza of readStanzas(input, origin, FIELDS)) {
    const { fields } = stanza;
    if (![...HASH_FIELDS.keys()].some((field) => fields.has(field))) {
      throw new SemelError('bad-input', `${origin} is not a usable index: it has no SHA256 list`, {
        hint: 'If the repository always publishes it so, give the URL of its Packages instead.',
      });
    }
    const [date, validUntil] = [readDate(fields.get('date')), readDate(fields.get('valid-until'))];
    const publisher = [fields.get('origin'), fields.get('label')].filter(Boolean).join(', ');
    return {
      ...(publisher && { publisher }),
      ...(date !== undefined && { date }),
      ...(validUntil !== undefined && { validUntil }),
      acquireByHash: /^(yes|true|with|on|enable|1)$/i.test(fields.get('acquire-by-hash') ?? ''),
      files: filesInLists(stanza, HASH_FIELDS, origin).flatMap((file) => {
        const path = pathInsideRoot(file.path);
        return path ? { ...file, path } : [];
      }),
    };
  }
  throw badIndex(origin, 'it is empty');
}

/** A date without a zone is in UTC, not in ours. */
function readDate(text = ''): number | undefined {
  const date = Date.parse(/(UTC?|GMT|Z|[+-]\d\d:?\d\d)$/i.test(text) ? text : `${text} UTC`);
  return text === '' || Number.isNaN(date) ? undefined : date;
}
