import { isStrong } from '../../../formats/digest.js';
import { isMetalinkName } from '../../../formats/metalink/media-type.js';
import { fieldValue } from '../../../http/fields.js';
import { judgeReuse } from '../../../http/freshness.js';
import { isPayload } from '../../../http/statuses.js';
import { judgeStorage, type Storage } from '../../../http/storability.js';
import { pathOf, type HttpUrl } from '../../../http/url.js';
import { conditionalFields, strongEtag } from '../../../http/validators.js';
import { isWebPage } from '../../transfer/verifying/placement.js';
import type { Received, Target } from '../target.js';
import { isKeyedByLogin } from '../visibility.js';
import { isMetalink } from './responses.js';

const ARCHIVE_NAME =
  /\.(iso|img|deb|rpm|apk|whl|jar|zip|tar|tgz|gz|xz|bz2|zst|7z|exe|msi|dmg|zim|bin)$/i;

/** Whether a response gets an entry: HTTP's rules, the rule's options and our own promises. */
export function judgeStorability(target: Target, received: Received, now: number): Storage {
  const { url, head, credentialed } = received;
  const { policy, requester, ranges } = target.request;
  const fields = url === target.url ? target.fields : requester.fieldsFor(url);
  const { rule } = url === target.url ? target : target.settings.keyOf(url, fields);
  const isPrivate = credentialed || target.isPrivate;

  if (
    isPrivate &&
    policy.privateBytes === 'authorized' &&
    !isKeyedByLogin(target) &&
    !isWorthKeepingPrivately(target, received)
  )
    return refuse('the request carried credentials');
  if (isPageInPlaceOfFile(received)) return refuse('it looks like a web page, not the file');
  if (/^text\/event-stream/i.test(fieldValue(head.fields, 'content-type') ?? ''))
    return refuse('it is a stream of events for one client');
  if (ranges && head.status === 200 && !rule.cacheCompleteResponses)
    return refuse('a whole response answered a range, and cache_complete_responses is off');
  if (head.status === 206 && !rule.verifyCacheability && !isPrivate) return { store: true };
  // A private entry is served only after the origin authorises it, so the rules of a private cache
  // are enough.
  const isKeptPrivately =
    (isPrivate && !isKeyedByLogin(target)) || (policy.keepsForOffline && isPayload(head));
  const storage = judgeStorage({
    request: fields,
    response: head,
    isShared: policy.isShared && !isKeptPrivately,
  });
  if (!storage.store || isPayload(head)) return storage;

  if (head.status >= 400 && !policy.cachesErrors) return refuse('it is an error');
  const isFresh =
    judgeReuse({ stored: head, request: [], now, isShared: policy.isShared }).use === 'fresh';
  const isRevalidable =
    policy.errors === 'return' && head.status < 500 && conditionalFields(head.fields).length > 0;
  return isFresh || isRevalidable ? storage : refuse('it has no lifetime');
}

export function isPageInPlaceOfFile({ url, head }: Pick<Received, 'url' | 'head'>): boolean {
  return isPayload(head) && isWebPage(head) && namesArchive(url);
}

export function namesArchive(url: HttpUrl): boolean {
  return ARCHIVE_NAME.test(pathOf(url));
}

/**
 * Only a file that the origin can confirm for the next client. A Metalink is relayed, so that its
 * mirrors are noted each time.
 */
function isWorthKeepingPrivately(
  { request, file: { expectation } }: Target,
  { url, head }: Received,
): boolean {
  if (!isPayload(head) || isMetalink(head) || isMetalinkName(pathOf(url))) return false;
  if (request.policy.keepsForOffline) return true;
  return (
    !isWebPage(head) && (strongEtag(head.fields) !== undefined || expectation.claims.some(isStrong))
  );
}

function refuse(reason: string): Storage {
  return { store: false, reason };
}
