import * as v from 'valibot';
import { orNothing } from '../../errors.js';
import { fieldValue, type Field, type Fields } from '../../http/fields.js';
import { strongEtag, strongValidator } from '../../http/validators.js';

/** What a 304 may leave out and a client needs. Any other header might carry a token. */
const RECORDED_FIELDS = ['ETag', 'Last-Modified', 'Content-Type', 'Content-Disposition'];
const MAX_FIELD_LENGTH = 1024;

const fieldText = v.pipe(
  v.string(),
  v.maxLength(MAX_FIELD_LENGTH),
  v.regex(/^[\x20-\x7e\x80-\xff]*$/),
);
const RecordSchema = v.object({
  sha256: v.pipe(v.string(), v.regex(/^[\da-f]{64}$/)),
  size: v.pipe(v.number(), v.safeInteger(), v.minValue(0)),
  fields: v.pipe(
    v.array(v.tuple([v.picklist(RECORDED_FIELDS), fieldText])),
    v.maxLength(RECORDED_FIELDS.length),
    v.someItem(([name]) => name === 'ETag' || name === 'Last-Modified'),
    v.everyItem(([name, value]) => name !== 'ETag' || isOneStrongTag(value)),
  ),
});

/** A writer's statement that a URL gave this blob, with these validators. */
export interface UrlRecord {
  sha256: string;
  size: number;
  fields: Fields;
}

/** A cache key and, for the signed target of a redirect from there, the fingerprint of that target's path. */
export function resourceOf({ key, via }: { key: string; via?: string }): string {
  return via === undefined ? key : `${key} ${via.replace(/\?.*/, '')}`;
}

/** Undefined for a response that a 304 could not confirm byte for byte. */
export function recordOf(
  { sha256, size }: Pick<UrlRecord, 'sha256' | 'size'>,
  { fields: response, via }: { fields: Fields; via?: string },
): UrlRecord | undefined {
  const varies = (fieldValue(response, 'vary') ?? '').replaceAll(
    /accept-encoding|origin|[\s,]/gi,
    '',
  );
  const isCoded = fieldValue(response, 'content-encoding') !== undefined;
  // Another variant, or another query, may be another file of the same date.
  const validator = varies !== '' || via !== undefined ? strongEtag : strongValidator;
  if (!validator(response) || isCoded) return undefined;
  const fields = RECORDED_FIELDS.flatMap((name) => {
    const value = fieldValue(response, name.toLowerCase());
    return value === undefined ? [] : [[name, value] as const];
  });
  return validRecord({ sha256, size, fields });
}

/** Undefined for anything that is not a record. */
export function parseRecord(text: string): UrlRecord | undefined {
  return orNothing(() => validRecord(JSON.parse(text)));
}

/** A list of tags, or `*`, would be confirmed by more than one version. */
function isOneStrongTag(etag: string): boolean {
  return /^("[^"]*"|[^",*\s]+)$/.test(etag);
}

function validRecord(value: unknown): UrlRecord | undefined {
  const result = v.safeParse(RecordSchema, value);
  return result.success ? result.output : undefined;
}

/** The ETag or, only if there is none, the date. */
export function validatorOf({ fields }: UrlRecord): Field {
  const etag = fieldValue(fields, 'etag');
  return etag ? ['ETag', etag] : ['Last-Modified', fieldValue(fields, 'last-modified') ?? ''];
}
