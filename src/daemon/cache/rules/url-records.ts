/**
 * A URL record in the shared tier says which blob a version of a URL was. It counts once the origin
 * has confirmed that version, and its digest is then the weakest of claims: it only checks the bucket's bytes.
 */
import { isStrong } from '../../../formats/digest.js';
import { fieldValue, type Fields } from '../../../http/fields.js';
import { isPayload } from '../../../http/statuses.js';
import { freshenFields } from '../../../http/storability.js';
import { conditionalFields, strongValidator } from '../../../http/validators.js';
import { resourceOf, type UrlRecord } from '../../shared/records.js';
import { withClaims } from '../../transfer/expectation.js';
import { place } from '../../transfer/verifying/placement.js';
import type { Hop, Received } from '../hop.js';
import { trustsRecords } from './selection.js';
import { fingerprintOf, ownKey } from './versions.js';

/** Of a smaller response, most is on its way by the time that the bucket has answered. */
export const MIN_BYTES_TO_DROP = 1024 * 1024;

/** What the hop's record is filed under, unless it has been asked for or would not be believed. */
export function resourceToAskFor(hop: Hop): string | undefined {
  if (!trustsRecords(hop) || hop.request.requester.network.insecure) return undefined;
  const key = ownKey(hop, hop.url);
  const filed =
    key === undefined
      ? hop.referrer && { key: hop.referrer.key, via: fingerprintOf(hop.url).exact }
      : { key };
  const resource = filed && resourceOf(filed);
  return resource === undefined || hop.shared.asked.includes(resource) ? undefined : resource;
}

export function recordConditions(record: UrlRecord): Fields {
  return conditionalFields([validatorOf(record)]);
}

/** For a 304 to a record's conditions. `hop` has learnt what that response claims. */
export function believeNotModified(hop: Hop, record: UrlRecord, received: Received): Hop {
  const { head, url, credentialed } = received;
  const [name, recorded] = validatorOf(record);
  // A server that compares weakly, or has gone back to an older file, says 304 of other bytes.
  if ((fieldValue(head.fields, name.toLowerCase()) ?? recorded) !== recorded)
    return { ...hop, shared: { asked: hop.shared.asked } };
  const stored: Fields = [...record.fields, ['Content-Length', `${record.size}`]];
  const fields = freshenFields(stored, head.fields);
  const whole = { ...head, status: 200, statusText: 'OK', fields };
  return confirm(hop, record, { url, credentialed, head: whole });
}

/** The head of a file confirms a record too, if it shows the same version: not every server reads conditions. */
export function believeSameVersion(hop: Hop, record: UrlRecord, received: Received): Hop {
  const { head, url } = received;
  if (!isPayload(head) || strongValidator(head.fields) !== validatorOf(record)[1]) return hop;
  const { size, coding } = place(head, url);
  const isSame = size === record.size && !coding;
  const isWorthIt = record.size >= MIN_BYTES_TO_DROP && !hop.request.ranges;
  return isSame && isWorthIt ? confirm(hop, record, received) : hop;
}

/** Any other strong claim outranks the record. */
function confirm(hop: Hop, { sha256, size }: UrlRecord, confirmed: Received): Hop {
  const { claims } = hop.expectation;
  const { asked } = hop.shared;
  const isOutranked = claims.some(isStrong) && !claims.some(({ hex }) => hex === sha256);
  if (hop.isPrivate || isOutranked) return { ...hop, shared: { asked } };
  const claim = { algorithm: 'sha-256', hex: sha256, author: 'shared-tier' } as const;
  return {
    ...hop,
    expectation: withClaims(hop.expectation, [claim]),
    shared: { asked, blob: { sha256, size }, confirmed },
  };
}

/** A date counts only where there is no ETag. */
function validatorOf({ fields }: UrlRecord): Fields[number] {
  const etag = fieldValue(fields, 'etag');
  return etag ? ['ETag', etag] : ['Last-Modified', fieldValue(fields, 'last-modified') ?? ''];
}
