import { parseCacheControl } from '../../../http/cache-control.js';
import { fieldValue, type Fields } from '../../../http/fields.js';
import { judgeReuse, mayServeStaleOnError, type Reuse } from '../../../http/freshness.js';
import { isPayload } from '../../../http/statuses.js';
import { conditionalFields } from '../../../http/validators.js';
import type { Entry } from '../../store/index/entries.js';
import type { SourceFailure } from '../../upstream/failure.js';
import { isRedirected, type Target } from '../target.js';
import { isOfLogin, mustBeAuthorized } from '../visibility.js';
import { fingerprintOf } from './versions.js';

const GENERATED_TYPE = /^[^;]*[/+](json|html)\s*(;|$)/i;

/** Whether an entry may answer without the origin being asked: our own promises first, then RFC 9111. */
export function judge(target: Target, entry: Entry, now: number): Reuse {
  const { response: stored } = entry;
  const { policy, requester } = target.request;

  if (policy.refresh) return revalidate('a refresh was asked for');
  if (mustBeAuthorized(target, stored)) return revalidate('the cached copy is behind a login');
  const login = isOfLogin(stored) && requester.loginTagAt(target.url);
  if (login && login !== stored.login)
    return revalidate('the cached copy was fetched with other credentials');
  if (wasJustValidated(target, entry))
    return { use: 'fresh', reason: 'another request had just asked the origin' };
  if (stored.via && (!isRedirected(target) || isOfOtherQuery(target, entry)))
    return revalidate('the redirect may have changed');
  if (target.file.repository?.isSigned)
    return revalidate('root indexes and signatures are always revalidated');
  return judgeReuse({
    stored,
    request: target.fields,
    now,
    isShared: policy.isShared,
    ttl: isPayload(stored) ? target.rule.ttl : undefined,
    servesStale: policy.servesStale,
    considerIms: target.rule.considerIms,
  });
}

export function wasJustValidated(target: Target, entry: Entry): boolean {
  return (
    entry.response.receivedAt >= target.attempt.sharesAnswersSince && mayCollapse(target, entry)
  );
}

/**
 * Whether requests that overlap may share a response that is not fresh. A file is the same for
 * both. A page or an API's answer without a validator may be made for each, as a token is.
 */
export function mayCollapse({ request }: Target, { response: { fields } }: Entry): boolean {
  if (!request.policy.isShared || conditionalFields(fields).length > 0) return true;
  return !isGenerated(fields) && !parseCacheControl(fields).has('no-cache');
}

/** A page or an API's answer that has no validator. */
export function isGenerated(fields: Fields): boolean {
  const type = fieldValue(fields, 'content-type') ?? '';
  return GENERATED_TYPE.test(type) && conditionalFields(fields).length === 0;
}

/** It came from this path with another query: perhaps the same file under a new signature, perhaps not. */
export function isOfOtherQuery(target: Target, { response: { via } }: Entry): boolean {
  return via !== undefined && isRedirected(target) && via !== fingerprintOf(target.url).exact;
}

/** Whether the target's fallback may stand in after this failure (RFC 9111 §4.2.4 and RFC 5861 §4). */
export function mayServeStale(
  target: Target,
  failure: Pick<SourceFailure, 'code' | 'status'>,
  now: number,
): boolean {
  const { request, attempt } = target;
  const { fallback } = attempt;
  const { repository } = target.file;
  const { isShared, refresh, servesStale } = request.policy;
  const isUnreachable = failure.code === 'network' || failure.code === 'timeout';
  if (!servesStale || !fallback || !(isUnreachable || (failure.status ?? 0) >= 500)) return false;
  // A mount stands in for its mirrors, and dnf sends no-cache with every request for repomd.xml.
  if (repository?.isSigned && repository.isMounted) return true;
  if (refresh) return false;
  return mayServeStaleOnError({
    stored: fallback.response,
    request: request.requester.fieldsFor(attempt.source),
    now,
    isShared,
    failure: isUnreachable ? 'unreachable' : 'error-status',
  });
}

function revalidate(reason: string): Reuse {
  return { use: 'revalidate', reason };
}
