import { isPayload, isRedirect } from '../../http/statuses.js';
import { redactUrl } from '../../http/url.js';
import type { Entry } from '../store/index/entries.js';
import { statusFailure } from '../upstream/failure.js';
import { allowsDowngrade, redirectTarget } from '../upstream/redirects.js';
import type { Response } from './forward.js';
import { nextHop, withWarning, type Hop } from './hop.js';
import { askingAgain } from './rules/asking-again.js';
import { believeResponse } from './rules/believing.js';
import { bodilessEntries, freshened } from './rules/entries.js';
import { isAnswer, isMetalinkToRead, isOtherThanFile, nameIn } from './rules/responses.js';
import { hasStrongClaim } from './rules/shared-tier.js';
import { isPageInPlaceOfFile } from './rules/storability.js';
import { believeNotModified, believeSameVersion } from './rules/url-records.js';
import { versionOf } from './rules/versions.js';
import { privacyAfterResponse } from './visibility.js';

/** What a response amounts to. `entries` are to be stored, and `obsolete` is to be forgotten. */
export type Outcome = { entries?: readonly Entry[]; obsolete?: Entry } &
  /** The body of a `metalink` describes the file. That of a `body` is the answer. */
  (
    | { kind: 'ask-again' | 'not-modified' | 'redirect' | 'metalink' | 'body'; hop: Hop }
    | { kind: 'failure'; error: Error }
  );

/** Pure. It throws for a response that makes no sense. */
export function interpret(hop: Hop, response: Response, now: number): Outcome {
  const { head, sent } = response;
  const asking = askingAgain(hop, response, now);
  if (asking) return { kind: 'ask-again', hop: { ...hop, asking } };
  if (head.status === 304 && sent.validates) return notModified(hop, response, sent.validates, now);
  if (head.status === 304 && sent.confirms) {
    const learnt = {
      ...believeResponse(hop, { claims: response.statement.claims }),
      isSelfClaimed: true,
    };
    const withPrivacy = { ...learnt, ...privacyAfterResponse(hop, response) };
    return { kind: 'not-modified', hop: believeNotModified(withPrivacy, sent.confirms, response) };
  }
  if (!isAnswer(hop, head, now))
    return { ...follow(hop, response, now), entries: bodilessEntries(hop, response, now) };
  if (isMetalinkToRead(hop, head)) return { kind: 'metalink', hop };
  const answered = withBody(hop, response);
  return {
    kind: 'body',
    hop: sent.confirms ? believeSameVersion(answered, sent.confirms, response) : answered,
  };
}

/** Where a redirect leads, or why an error ends the attempt. */
export function follow(
  hop: Hop,
  { head, statement, failure }: Pick<Response, 'head' | 'statement' | 'failure'>,
  now: number,
): Outcome {
  if (!isRedirect(head))
    return { kind: 'failure', error: failure ?? statusFailure(hop.url, head, now) };
  const learnt = believeResponse(hop, statement);
  const mayDowngrade = allowsDowngrade(hop.request.requester.network, learnt.expectation.claims);
  const target = redirectTarget(head, { from: hop.url, count: hop.redirects, mayDowngrade });
  const [name, redirectFields] = [hop.name ?? nameIn(head), hop.redirectFields ?? head.fields];
  return { kind: 'redirect', hop: nextHop({ ...learnt, name, redirectFields }, target) };
}

/** RFC 9111 §4.3.4 */
function notModified(hop: Hop, response: Response, stored: Entry, now: number): Outcome {
  const { validated, entries, obsolete } = freshened(hop, stored, response, now);
  const { claims } = response.statement;
  const learnt = isOtherThanFile(hop, stored.response) ? hop : believeResponse(hop, { claims });
  return {
    kind: 'not-modified',
    hop: { ...learnt, validated, answeredWith: stored.version },
    entries,
    obsolete,
  };
}

function withBody(hop: Hop, response: Response): Hop {
  const { head, statement, sent } = response;
  // A claim is about the file, never about the body of a redirect, an error or a Metalink.
  const isFile = isPayload(head) && !isOtherThanFile(hop, head, sent);
  const learnt: Hop = {
    ...(isFile ? believeResponse(hop, statement) : withoutClaims(hop)),
    ...(isPayload(head) && privacyAfterResponse(hop, response)),
    isSelfClaimed: !hasStrongClaim(hop),
    validated: undefined,
  };
  const answered = { ...learnt, answeredWith: versionOf(learnt, response) };
  return isPageInPlaceOfFile(response) && learnt.expectation.claims.length === 0
    ? withWarning(
        answered,
        `${redactUrl(response.url.href)} answered with what looks like a web page, not the file`,
      )
    : answered;
}

function withoutClaims(hop: Hop): Hop {
  return { ...hop, expectation: { claims: [] }, announced: undefined, outranked: [] };
}
