import { claimsInResponse } from '../../../formats/carriers.js';
import { formatSize } from '../../../formats/units.js';
import {
  allowsSize,
  contradictedClaim,
  describeMismatch,
  hintFor,
  type Expectation,
} from '../expectation.js';
import { SourceFailure, webPage } from '../../upstream/failure.js';
import type { Reply } from '../../upstream/reply.js';
import { isWebPage, type Placement } from './placement.js';

/** Refuses, at its headers, a reply that says it has other bytes than are expected (RFC 6249 §7). */
export function vet(
  reply: Pick<Reply, 'url' | 'head'>,
  { size, coding }: Placement,
  expectation: Expectation,
): void {
  // A coded body may yet decode to what is expected.
  if (coding) return;
  if (size !== undefined && !allowsSize(expectation, size))
    throw wrongSize(reply, size, expectation.size ?? 0);
  if (expectation.outranksHeaders) return;
  const announced = claimsInResponse(reply.head, reply.url);
  const claim = contradictedClaim(expectation, announced);
  if (claim) {
    const problem = describeMismatch(claim, 'this server announces', announced);
    throw new SourceFailure('digest-mismatch', reply.url, problem, { hint: hintFor(claim) });
  }
}

export function wrongSize(
  reply: Pick<Reply, 'url' | 'head'>,
  actual: number,
  expected: number,
): SourceFailure {
  if (isWebPage(reply.head)) return webPage(reply.url);
  const problem = `the file has ${actual} bytes there, not ${expected} (${formatSize(expected)})`;
  const hint = 'The mirror has another version of the file; try another.';
  return new SourceFailure('size-mismatch', reply.url, problem, { hint });
}
