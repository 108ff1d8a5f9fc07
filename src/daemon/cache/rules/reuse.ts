import { parseCacheControl } from '../../../http/cache-control.js';
import { fieldValue, type Fields } from '../../../http/fields.js';
import { judgeReuse, mayServeStaleOnError, type Reuse } from '../../../http/freshness.js';
import { isPayload } from '../../../http/statuses.js';
import { conditionalFields } from '../../../http/validators.js';
import type { Entry } from '../../store/index/entries.js';
import type { SourceFailure } from '../../upstream/failure.js';
import { isRedirected, type Hop } from '../hop.js';
import { LINK } from '../sharing/pacing.js';
import { isOfLogin, mustBeAuthorized } from '../visibility.js';
import { fingerprintOf } from './versions.js';

const GENERATED_TYPE = /^[^;]*[/+](json|html)\s*(;|$)/i;

/** Whether an entry may answer without the origin being asked: our own promises first, then RFC 9111. */
export function judge(hop: Hop, entry: Entry, now: number): Reuse {
  const { response: stored } = entry;
  const { policy, requester } = hop.request;
  if (hop.validated) return { use: 'fresh', reason: 'the origin confirmed the cached copy' };
  if (policy.refresh) return revalidate('a refresh was asked for');
  if (mustBeAuthorized(hop, stored)) return revalidate('the cached copy is behind a login');
  const login = isOfLogin(stored) && requester.loginTagAt(hop.url);
  if (login && login !== stored.login)
    return revalidate('the cached copy was fetched with other credentials');
  if (wasJustValidated(hop, entry))
    return { use: 'fresh', reason: 'another request had just asked the origin' };
  if (stored.via && (!isRedirected(hop) || isOfOtherQuery(hop, entry)))
    return revalidate('the redirect may have changed');
  if (hop.repository?.isSigned)
    return revalidate('root indexes and signatures are always revalidated');
  return judgeReuse({
    stored,
    request: hop.fields,
    now,
    role: policy.role,
    ttl: isPayload(stored) ? hop.rule.ttl : undefined,
    servesStale: policy.servesStale,
    considerIms: hop.rule.considerIms,
  });
}

export function wasJustValidated(hop: Hop, entry: Entry): boolean {
  const hasWaited = hop.waitedFor.some((name) => name !== LINK);
  return hasWaited && entry.response.receivedAt >= hop.attempt.startedAt && mayCollapse(hop, entry);
}

/**
 * Whether requests that overlap may share a response that is not fresh. A file is the same for
 * both. A page or an API's answer without a validator may be made for each, as a token is.
 */
export function mayCollapse({ request }: Hop, { response: { fields } }: Entry): boolean {
  if (request.policy.role !== 'shared' || conditionalFields(fields).length > 0) return true;
  return !isGenerated(fields) && !parseCacheControl(fields).has('no-cache');
}

/** A page or an API's answer that has no validator. */
export function isGenerated(fields: Fields): boolean {
  const type = fieldValue(fields, 'content-type') ?? '';
  return GENERATED_TYPE.test(type) && conditionalFields(fields).length === 0;
}

/** It came from this path with another query: perhaps the same file under a new signature, perhaps not. */
export function isOfOtherQuery(hop: Hop, { response: { via } }: Entry): boolean {
  return via !== undefined && isRedirected(hop) && via !== fingerprintOf(hop.url).exact;
}

/** Whether the hop's fallback may stand in after this failure (RFC 9111 §4.2.4 and RFC 5861 §4). */
export function mayServeStale(
  hop: Hop,
  failure: Pick<SourceFailure, 'code' | 'status'>,
  now: number,
): boolean {
  const { fallback, request, attempt, repository } = hop;
  const { role, refresh, servesStale } = request.policy;
  const isUnreachable = failure.code === 'network' || failure.code === 'timeout';
  if (!servesStale || !fallback || !(isUnreachable || (failure.status ?? 0) >= 500)) return false;
  // A mount stands in for its mirrors, and dnf sends no-cache with every request for repomd.xml.
  if (repository?.isSigned && repository.isMounted) return true;
  if (refresh) return false;
  return mayServeStaleOnError({
    stored: fallback.response,
    request: request.requester.fieldsFor(attempt.start),
    now,
    role,
    failure: isUnreachable ? 'unreachable' : 'error-status',
  });
}

function revalidate(reason: string): Reuse {
  return { use: 'revalidate', reason };
}
