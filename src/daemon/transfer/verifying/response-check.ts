import { hasCode } from '../../../errors.js';
import { claimsInResponse } from '../../../formats/carriers.js';
import { formatSize } from '../../../formats/units.js';
import { changed, SourceFailure, webPage } from '../../upstream/failure.js';
import type { Reply } from '../../upstream/reply.js';
import type { Assembly } from '../assembly.js';
import {
  allowsSize,
  contradictedClaim,
  describeMismatch,
  hintFor,
  type Expectation,
} from '../expectation.js';
import type { Connection } from '../scheduling/connection.js';
import type { Opened } from '../sources/byte-source.js';
import type { SourceRecord } from '../sources/source-record.js';
import { isWebPage, type Placement } from './placement.js';

/** Refuses, at its headers, a reply that says it has other bytes than are expected (RFC 6249 §7). */
export function checkHead(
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

interface Arrival extends Opened {
  placement: Placement;
  isOnlySource: boolean;
}

/** Whether a response may be joined to what is held. Throws if it cannot be the expected file. */
export function checkResponse(assembly: Assembly, source: SourceRecord, arrival: Arrival): boolean {
  const { expectation, partial } = assembly;
  const { reply, version, placement, isOnlySource } = arrival;
  try {
    checkHead(reply, placement, expectation);
  } catch (error) {
    const isOwnDigest =
      !source.isRedirected && expectation.claims.every(({ author }) => author === 'header');
    throw hasCode(error, 'digest-mismatch') && isOwnDigest && isOnlySource ? changed() : error;
  }
  const { size, coding } = placement;
  const sameShape =
    (size === undefined || assembly.hasRoomFor(size)) && coding === (assembly.coding ?? coding);
  if (!sameShape && isWebPage(reply.head)) throw webPage(reply.url);
  if (sameShape && (expectation.claims.length > 0 || version === partial.version)) return true;
  setAside(assembly, source, reply, size ?? 0);
  return false;
}

/** A body that is the whole file has ended at the connection's position, which tells the file's size. */
export function checkEnd(
  assembly: Assembly,
  { source, position: size, gained }: Connection,
  reply: Reply,
  placement: Placement,
): void {
  const { closeDelimited } = placement;
  const isShort = !assembly.hasRoomFor(size);
  // Most likely the connection was cut. This is taken as the file's length only if a retry ends here
  // too.
  if (closeDelimited && isShort && gained > 0) return;
  source.statedSize = size;
  checkHead(reply, { ...placement, size }, assembly.expectation);
  if (isShort) {
    setAside(assembly, source, reply, size);
    return;
  }
  if (assembly.partial.size === undefined) assembly.sizeIsGuess = closeDelimited;
  assembly.partial.size = size;
}

/** Two sources disagree on the size. With a digest either may be right, so the later one is kept in reserve. */
function setAside(assembly: Assembly, source: SourceRecord, reply: Reply, size: number): void {
  if (assembly.expectation.claims.length === 0) throw changed();
  source.setAside = true;
  source.lastFailure = wrongSize(reply, size, assembly.partial.size ?? 0);
}
