import { DIGEST_REQUEST_FIELDS } from '../../../formats/carriers/index.js';
import { isMetalinkName, METALINK_ACCEPT } from '../../../formats/metalink/media-type.js';
import { subtract, WHOLE, type Extents } from '../../../http/extents.js';
import { fieldValue, withoutFields, type Field, type Fields } from '../../../http/fields.js';
import { formatRangeHeader, specOf, type RangeSpec } from '../../../http/ranges.js';
import { isPayload } from '../../../http/statuses.js';
import { pathOf } from '../../../http/url.js';
import { conditionalFields, strongValidator } from '../../../http/validators.js';
import type { Entry } from '../../store/index/entries.js';
import type { Asking, Hop } from '../hop.js';
import type { OriginRequest } from '../plan.js';
import { isKeyedByLogin, mustBeAuthorized, needsAuthorization } from '../visibility.js';
import { wantedBy, wantedOf } from '../wanted.js';
import { acceptsMetalink, negotiatesMetalink } from './responses.js';
import { isOfOtherQuery } from './reuse.js';
import type { Selected } from './selection.js';
import { namesArchive } from './storability.js';
import { recordConditions } from './url-records.js';

/** Those that a claim source can undo, should it want to read the page. */
const KNOWN_CODINGS = ['gzip', 'br', 'deflate'];

/** Nothing held may answer for the origin. A HEAD for a digest asks whether *this* registry has the blob. */
export function isSentAsIs({ request: { policy }, expectation }: Hop): boolean {
  if (policy.passThrough) return true;
  const isClientsHead =
    policy.headOnly === true && policy.unstorable === 'relay' && !policy.offline;
  return isClientsHead && expectation.claims.some(({ author }) => author === 'url');
}

/** What to ask the origin, given what is held. */
export function originRequest(hop: Hop, selected: Selected): OriginRequest {
  const { ranges, conditions = [], policy } = hop.request;
  const isRelayed =
    policy.unstorable === 'relay' && (policy.passThrough === true || policy.headOnly === true);
  const breadth = hop.attempt.keepsChanging && !ranges ? 'whole' : 'missing';
  const asking = hop.asking ?? { breadth: isRelayed ? 'verbatim' : breadth };
  const isVerbatim = asking.breadth === 'verbatim';
  const validates = asking.breadth === 'missing' ? entryToValidate(hop, selected) : undefined;
  const isNew = !validates && !selected.partial && !hop.asking;
  const confirms = isNew ? hop.shared.record : undefined;
  const specs = isVerbatim ? ranges : rangeToAsk(hop, selected, asking);
  const range = specs && formatRangeHeader(specs);
  const fields: Field[] = [
    ...DIGEST_REQUEST_FIELDS.filter(([name]) => !fieldValue(hop.fields, name.toLowerCase())),
    ...acceptField(hop, asking),
    ...(range ? [['Range', range] as const] : codingField(hop)),
    ...(isVerbatim
      ? conditions
      : validates
        ? conditionsOf(hop, validates)
        : confirms
          ? recordConditions(confirms)
          : otherConditions(hop, selected, range)),
  ];
  return {
    method:
      (policy.headOnly || asking.confirmsSize !== undefined) && !asking.needsBody ? 'HEAD' : 'GET',
    fields,
    range,
    validates,
    confirms,
    asking,
  };
}

/** The wanted bytes that are neither held nor on their way. */
export function missingBytes(
  { request }: Hop,
  { partial }: Selected,
  size = partial?.size,
): Extents {
  return subtract(wantedOf({ status: 200 }, request.ranges, size), partial?.expected ?? []);
}

/** We offer to take a Metalink if we would read it. zypper's offer is withdrawn once we know the file itself by its digest. */
export function acceptField(hop: Hop, asking?: Asking): Fields {
  if (
    acceptsMetalink(hop) &&
    hop.expectation.claims.length > 0 &&
    !negotiatesMetalink(hop) &&
    !isMetalinkName(pathOf(hop.url))
  )
    return [['Accept', '*/*']];
  const offers =
    asking &&
    negotiatesMetalink(hop) &&
    !asking.withoutMetalink &&
    !fieldValue(hop.fields, 'accept');
  return offers ? [['Accept', METALINK_ACCEPT]] : [];
}

/** Index pages travel compressed. What has a digest, or may be asked for by one, is wanted as it is. */
function codingField(hop: Hop): Fields {
  const { codings = [], ranges, policy } = hop.request;
  const offered = codings.filter((coding) => KNOWN_CODINGS.includes(coding));
  if (offered.length === 0 || ranges || policy.headOnly) return [];
  const isFile =
    hop.expectation.claims.length > 0 || hop.repository !== undefined || namesArchive(hop.url);
  const mayBeMetalink =
    acceptsMetalink(hop) || hop.url.target.includes('metalink') || isMetalinkName(pathOf(hop.url));
  return isFile || mayBeMetalink ? [] : [['Accept-Encoding', offered.join(', ')]];
}

/** One revalidation covers the whole object. If bytes are missing, the request for them does that job. */
function entryToValidate(hop: Hop, selected: Selected): Entry | undefined {
  const { entry, partial } = selected;
  const isAllThere =
    entry?.blob !== undefined ||
    (partial !== undefined && missingBytes(hop, selected).length === 0);
  return entry && isAllThere && conditionsOf(hop, entry).length > 0 ? entry : undefined;
}

function conditionsOf(hop: Hop, entry: Entry): Fields {
  const { url, response } = entry;
  // A 304 would confirm the version, and not that all of it arrived.
  if (response.mayBeCut) return [];
  // Another mirror may lag, and would answer 304 for a root index that is newer than its own.
  if (hop.repository?.isSigned && response.via === undefined && url !== hop.url.href) return [];
  const conditions = conditionalFields(response.fields);
  const byEtag = conditions.filter(([name]) => name === 'If-None-Match');
  // Another query, or another login, may get another file. A date would not tell; a strong ETag does.
  if (
    isOfOtherQuery(hop, entry) ||
    (needsAuthorization(hop) && !isKeyedByLogin(hop)) ||
    mustBeAuthorized(hop, response)
  )
    return byEtag.filter(([, etag]) => !/^W\//i.test(etag));
  // A server that has gone back to a file with an older date says "not modified since".
  const { refresh, role } = hop.request.policy;
  return refresh && role !== 'shared' ? byEtag : conditions;
}

function otherConditions(
  { request }: Hop,
  { entry, partial }: Selected,
  range: string | undefined,
): Fields {
  if (!entry && !partial) return withoutFields(request.conditions ?? [], ['if-range']);
  // If the file has changed, a whole download wants all of the new one. A range does not.
  const validator = entry && range && !request.ranges && strongValidator(entry.response.fields);
  return validator ? [['If-Range', validator]] : [];
}

function rangeToAsk(hop: Hop, selected: Selected, asking: Asking): RangeSpec[] | undefined {
  const { breadth, rangeForm, size = selected.partial?.size } = asking;
  const { ranges, policy } = hop.request;
  const isOfError = selected.entry && !isPayload(selected.entry.response) && !ranges;
  const isHead =
    policy.headOnly === true || (asking.confirmsSize !== undefined && !asking.needsBody);
  if (breadth === 'whole' || isHead || isOfError) return undefined;
  if (rangeForm === 'probe') return [{ first: 0, last: 0 }];
  const suffix = size === undefined ? ranges?.find((range) => 'suffix' in range) : undefined;
  if (suffix) return [suffix];

  const wanted = wantedBy(ranges, size);
  const [first = wanted[0]] = breadth === 'missing' ? missingBytes(hop, selected, size) : [];
  if (!first) return ranges?.slice(0, 1);
  const { start } = first;
  const end = breadth === 'span' ? (wanted.at(-1)?.end ?? Infinity) : first.end;
  // The file may have grown since its size was noted.
  const isOpen =
    end === size &&
    !rangeForm &&
    !ranges?.every((range) => 'last' in range && range.last !== undefined);
  const span = { start, end: isOpen ? Infinity : end };
  return !ranges && span.start === WHOLE.start && span.end === WHOLE.end
    ? undefined
    : [specOf(span)];
}
