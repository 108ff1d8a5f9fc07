import { SemelError } from '../../errors.js';
import { DIGEST_REQUEST_FIELDS } from '../../formats/carriers.js';
import { isMetalinkName, METALINK_ACCEPT } from '../../formats/metalink/media-type.js';
import { parseCacheControl } from '../../http/cache-control.js';
import { subtract, WHOLE, type Extents } from '../../http/extents.js';
import { fieldValue, withoutFields, type Field, type Fields } from '../../http/fields.js';
import { formatRangeHeader, specOf, type RangeSpec } from '../../http/ranges.js';
import { isPayload } from '../../http/statuses.js';
import { pathOf, redactUrl } from '../../http/url.js';
import { conditionalFields, strongValidator } from '../../http/validators.js';
import { validatorOf, type UrlRecord } from '../shared/records.js';
import type { Entry } from '../store/index/entries.js';
import { FIRST_BYTES } from '../transfer/delta/delta.js';
import { proofAskedOf } from './held.js';
import { expectsDelta } from './older-versions.js';
import type { CacheParts } from './parts.js';
import { acceptsMetalink, negotiatesMetalink } from './rules/responses.js';
import { isOfOtherQuery } from './rules/reuse.js';
import { namesArchive } from './rules/storability.js';
import { identitiesOf } from './rules/versions.js';
import { fallbackFor, select, type Selected } from './selection.js';
import { isSentAsIs, type OriginRequest, type RequestForm, type Target } from './target.js';
import { isKeyedByLogin, mustBeAuthorized, needsAuthorization } from './visibility.js';
import { wantedBy, wantedOf } from './wanted.js';

/** The content codings that we can decode, in case a page has to be read for its digests. */
const KNOWN_CODINGS = ['gzip', 'br', 'deflate'];

/** The cache lock that a request takes while it asks, or waits for if another holds it. */
export function lockFor(target: Target, selected: Selected): { names: string[]; extents: Extents } {
  const asksAlone =
    target.request.policy.headOnly === true || needsAuthorization(target) || target.attempt.isRetry;
  if (asksAlone) return { names: [], extents: [] };
  const missing =
    selected.entry?.blob || !(selected.partial ?? target.request.ranges)
      ? []
      : missingBytes(target, selected);
  const names =
    target.redirects === 0 ? [target.key, ...identitiesOf(target)] : identitiesOf(target);
  return { names, extents: missing.length > 0 ? missing : [WHOLE] };
}

/** What to ask the origin first. It takes the cache lock, unless the answer is of no use to others. */
export function firstRequest(cache: CacheParts, target: Target): OriginRequest {
  const { url, attempt, request } = target;
  const { policy, ranges } = request;
  if (parseCacheControl(target.fields).has('only-if-cached'))
    throw new SemelError('not-cached', `${redactUrl(url.href)} is not cached`, {
      hint: 'Ask without only-if-cached.',
    });

  const doubt = proofAskedOf(cache, target);
  const confirmsSize = doubt?.proof === 'size' ? doubt.size : undefined;
  if (doubt)
    return originRequest(cache, target, { breadth: 'missing', confirmsSize, ignoresHeld: true });
  const selected = isSentAsIs(target) ? undefined : select(cache, target);
  if (selected) {
    attempt.fallback = fallbackFor(cache.store, target, selected);
    cache.locks.take(lockFor(target, selected), attempt);
  }

  const isRelayed =
    policy.unstorable === 'relay' && (policy.passThrough === true || policy.headOnly === true);
  const breadth = isRelayed ? 'verbatim' : attempt.keepsChanging && !ranges ? 'whole' : 'missing';
  const form = { breadth, mayReuse: expectsDelta(cache, target), ignoresHeld: !selected } as const;
  return requestIn(form, target, selected ?? {}, target.file.shared?.record);
}

/** Builds a request in a given form, for a server that failed the last one. */
export function originRequest(cache: CacheParts, target: Target, form: RequestForm): OriginRequest {
  return requestIn(form, target, form.ignoresHeld ? {} : select(cache, target));
}

/** `record` is what the shared tier knows of the URL. */
function requestIn(
  form: RequestForm,
  target: Target,
  selected: Selected,
  record?: UrlRecord,
): OriginRequest {
  const { ranges, conditions = [], policy } = target.request;
  const isVerbatim = form.breadth === 'verbatim';
  const validates = form.breadth === 'missing' ? entryToValidate(target, selected) : undefined;
  const confirms = (validates ?? selected.partial) ? undefined : record;
  const specs = isVerbatim ? ranges : rangeToAsk(target, selected, form);
  const range = specs && formatRangeHeader(specs);
  const fields: Field[] = [
    ...DIGEST_REQUEST_FIELDS.filter(([name]) => !fieldValue(target.fields, name.toLowerCase())),
    ...acceptField(target, form),
    ...(range ? [['Range', range] as const] : codingField(target)),
    ...(isVerbatim
      ? conditions
      : validates
        ? conditionsOf(target, validates)
        : confirms
          ? conditionalFields([validatorOf(confirms)])
          : otherConditions(target, selected, range)),
  ];
  return {
    method:
      (policy.headOnly || form.confirmsSize !== undefined) && !form.needsBody ? 'HEAD' : 'GET',
    fields,
    range,
    validates,
    confirms,
    form,
  };
}

/** The wanted bytes that are neither held nor on their way. */
export function missingBytes(
  { request }: Target,
  { partial }: Selected,
  size = partial?.size,
): Extents {
  return subtract(wantedOf({ status: 200 }, request.ranges, size), partial?.expected ?? []);
}

/** We offer to take a Metalink if we would read it. zypper's offer is withdrawn once we know the file itself by its digest. */
export function acceptField(target: Target, form?: RequestForm): Fields {
  if (
    acceptsMetalink(target) &&
    target.file.expectation.claims.length > 0 &&
    !negotiatesMetalink(target) &&
    !isMetalinkName(pathOf(target.url))
  )
    return [['Accept', '*/*']];
  const offers =
    form &&
    negotiatesMetalink(target) &&
    !form.withoutMetalink &&
    !fieldValue(target.fields, 'accept');
  return offers ? [['Accept', METALINK_ACCEPT]] : [];
}

/** Index pages may be compressed. A file that has or may get a digest is asked for unencoded. */
function codingField(target: Target): Fields {
  const { codings = [], ranges, policy } = target.request;
  const offered = codings.filter((coding) => KNOWN_CODINGS.includes(coding));
  if (offered.length === 0 || ranges || policy.headOnly) return [];
  const isFile =
    target.file.expectation.claims.length > 0 ||
    target.file.repository !== undefined ||
    namesArchive(target.url);
  const mayBeMetalink =
    acceptsMetalink(target) ||
    target.url.target.includes('metalink') ||
    isMetalinkName(pathOf(target.url));
  return isFile || mayBeMetalink ? [] : [['Accept-Encoding', offered.join(', ')]];
}

/**
 * The entry to revalidate, if all wanted bytes are held. Otherwise the request for the missing ones
 * validates it.
 */
function entryToValidate(target: Target, selected: Selected): Entry | undefined {
  const { entry, partial } = selected;
  const isAllThere =
    entry?.blob !== undefined ||
    (partial !== undefined && missingBytes(target, selected).length === 0);
  return entry && isAllThere && conditionsOf(target, entry).length > 0 ? entry : undefined;
}

function conditionsOf(target: Target, entry: Entry): Fields {
  const { url, response } = entry;
  // A 304 would confirm the version, and not that all of it arrived.
  if (response.mayBeCut) return [];
  // Another mirror may lag, and would answer 304 for a root index that is newer than its own.
  if (target.file.repository?.isSigned && response.via === undefined && url !== target.url.href)
    return [];
  const conditions = conditionalFields(response.fields);
  const byEtag = conditions.filter(([name]) => name === 'If-None-Match');
  // Another query, or another login, may get another file. A date would not tell; a strong ETag does.
  if (
    isOfOtherQuery(target, entry) ||
    (needsAuthorization(target) && !isKeyedByLogin(target)) ||
    mustBeAuthorized(target, response)
  )
    return byEtag.filter(([, etag]) => !/^W\//i.test(etag));
  // A server that has gone back to a file with an older date says "not modified since".
  const { refresh, isShared } = target.request.policy;
  return refresh && !isShared ? byEtag : conditions;
}

function otherConditions(
  { request }: Target,
  { entry, partial }: Selected,
  range: string | undefined,
): Fields {
  if (!entry && !partial) return withoutFields(request.conditions ?? [], ['if-range']);
  // With If-Range a changed file is sent whole. That suits a download, but not a request for ranges.
  const validator =
    entry && partial && range && !request.ranges && strongValidator(entry.response.fields);
  return validator ? [['If-Range', validator]] : [];
}

function rangeToAsk(
  target: Target,
  selected: Selected,
  form: RequestForm,
): RangeSpec[] | undefined {
  const { breadth, rangeForm, size = selected.partial?.size } = form;
  const { ranges, policy } = target.request;
  if (!ranges && !selected.partial && !rangeForm && !form.mayReuse) return undefined;
  const isOfError = selected.entry && !isPayload(selected.entry.response) && !ranges;
  const isHead = policy.headOnly === true || (form.confirmsSize !== undefined && !form.needsBody);
  if (breadth === 'whole' || isHead || isOfError) return undefined;
  if (rangeForm === 'probe') return [{ first: 0, last: 0 }];
  const suffix = size === undefined ? ranges?.find((range) => 'suffix' in range) : undefined;
  if (suffix) return [suffix];

  const wanted = wantedBy(ranges, size);
  const [first = wanted[0]] = breadth === 'missing' ? missingBytes(target, selected, size) : [];
  if (!first) return ranges?.slice(0, 1);
  const { start } = first;
  if (form.mayReuse) return [specOf({ start, end: Math.min(first.end, start + FIRST_BYTES) })];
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
