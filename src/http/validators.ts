import { parseHttpDate } from './dates.js';
import { fieldValue, withoutFields, type Field, type Fields, type ResponseHead } from './fields.js';

/** What may stand in If-Range (RFC 9110 §13.1.5): a strong ETag or, with no ETag at all, a strong date. */
export function strongValidator(fields: Fields): string | undefined {
  const etag = fieldValue(fields, 'etag');
  if (etag) return isWeak(etag) ? undefined : etag;
  const lastModified = fieldValue(fields, 'last-modified');
  // §8.8.2.2: within its own second, the file could have changed again.
  const age =
    (parseHttpDate(fieldValue(fields, 'date')) ?? NaN) - (parseHttpDate(lastModified) ?? NaN);
  return age >= 1000 ? lastModified : undefined;
}

export function strongEtag(fields: Fields): string | undefined {
  const etag = fieldValue(fields, 'etag');
  return etag && !isWeak(etag) ? etag : undefined;
}

/** The fields that ask whether a stored response is still current (RFC 9111 §4.3.1). */
export function conditionalFields(stored: Fields): Field[] {
  const etag = fieldValue(stored, 'etag');
  const lastModified = fieldValue(stored, 'last-modified');
  const fields: Field[] = etag ? [['If-None-Match', etag]] : [];
  return lastModified ? [...fields, ['If-Modified-Since', lastModified]] : fields;
}

/** A client's conditions against a stored response, in the order of RFC 9110 §13.2.2. */
export function evaluatePreconditions(
  request: Fields,
  { status, fields }: ResponseHead,
): 'proceed' | 'not-modified' | 'failed' {
  if (status < 200 || status > 299) return 'proceed';
  const etag = fieldValue(fields, 'etag');
  const dateIn = (name: string): number | undefined => parseHttpDate(fieldValue(request, name));
  const storedDate = (name: string): number | undefined => parseHttpDate(fieldValue(fields, name));

  const ifMatch = fieldValue(request, 'if-match');
  const unmodifiedSince = ifMatch === undefined ? dateIn('if-unmodified-since') : undefined;
  if (ifMatch !== undefined && !lists(ifMatch, etag, 'strong')) return 'failed';
  // §13.1.4: without a modification date the condition is ignored.
  if (
    unmodifiedSince !== undefined &&
    (storedDate('last-modified') ?? -Infinity) > unmodifiedSince
  ) {
    return 'failed';
  }

  const ifNoneMatch = fieldValue(request, 'if-none-match');
  if (ifNoneMatch !== undefined)
    return lists(ifNoneMatch, etag, 'weak') ? 'not-modified' : 'proceed';
  const modifiedSince = dateIn('if-modified-since');
  if (modifiedSince === undefined) return 'proceed';
  // RFC 9111 §4.3.2: here Date stands in for a missing Last-Modified.
  const modified = storedDate('last-modified') ?? storedDate('date') ?? Infinity;
  return modified <= modifiedSince ? 'not-modified' : 'proceed';
}

/** Whether a request's Range applies to this response (RFC 9110 §13.1.5). */
export function ifRangeMatches(request: Fields, stored: Fields): boolean {
  const condition = fieldValue(request, 'if-range');
  if (condition === undefined) return true;
  const withoutEtag = withoutFields(stored, ['etag']);
  return (
    condition === strongValidator(parseHttpDate(condition) === undefined ? stored : withoutEtag)
  );
}

function lists(list: string, etag: string | undefined, comparison: 'strong' | 'weak'): boolean {
  if (list.trim() === '*') return true;
  if (etag === undefined) return false;
  const tags: string[] = list.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? [];
  if (comparison === 'strong') return !isWeak(etag) && tags.includes(etag);
  return tags.some((tag) => opaque(tag) === opaque(etag));
}

function isWeak(etag: string): boolean {
  return /^W\//i.test(etag);
}

function opaque(etag: string): string {
  return isWeak(etag) ? etag.slice(2) : etag;
}
