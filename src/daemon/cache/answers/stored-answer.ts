import { codingOf } from '../../../http/codings.js';
import { WHOLE, type Extents } from '../../../http/extents.js';
import type { StoredResponse } from '../../../http/freshness.js';
import type { RangeSpec } from '../../../http/ranges.js';
import { isPayload } from '../../../http/statuses.js';
import { conditionalFields } from '../../../http/validators.js';
import type { Basis, Body, Stored } from '../../messages/answer.js';
import type { EntryResponse } from '../../store/index/entries.js';
import { ownClaims } from '../../transfer/expectation.js';
import { nameIn } from '../rules/responses.js';
import type { Target } from '../target.js';
import { RangeNotSatisfiable, spansOf } from '../wanted.js';
import { fitHead } from './coded-head.js';

export interface Why {
  basis: Basis;
  reason: string;
}

export interface Finding extends Why {
  body: Body;
  head?: StoredResponse & Pick<EntryResponse, 'compressed'>;
  heldBefore?: Extents;
  /** Known if the bytes have just arrived. */
  isDecoded?: boolean;
}

/** Takes over the body, and closes it if no answer comes of it. */
export async function storedAnswer(target: Target, finding: Finding): Promise<Stored> {
  const { request, attempt } = target;
  const { expectation, name, redirectFields } = target.file;
  const {
    basis,
    reason,
    body,
    head = plainHead(attempt.startedAt),
    heldBefore = [WHOLE],
  } = finding;
  const isFile = isPayload(head);
  const isCoded = isFile && codingOf(head) !== undefined && !finding.head?.compressed;
  const isOwnDigest = expectation.claims.length === 0 || target.file.announced !== undefined;
  const isAuthoritative = isOwnDigest && !target.isPrivate && !request.requester.network.insecure;
  try {
    return {
      kind: 'stored',
      basis,
      reason,
      url: target.url,
      redirectFields,
      spans: isFile && request.ranges ? await resolveRanges(request.ranges, body) : undefined,
      head: isCoded && body.blob ? await fitHead(head, body.blob, finding.isDecoded) : head,
      body,
      heldBefore,
      key: target.requestKey,
      name: name ?? nameIn(head),
      claims: ownClaims(expectation.claims),
      described: request.described,
      authoritativeSource: isAuthoritative ? attempt.source : undefined,
    };
  } catch (error) {
    await body.close();
    throw error;
  }
}

export function reasonForDownload({
  request,
  attempt: { fallback },
  file: { expectation, rejected },
}: Target): string {
  if (request.policy.refresh && fallback) return 'a refresh was asked for';
  if (expectation.claims.length > 0) return 'not in the cache';
  if (rejected.length > 0) return 'the cached copy was damaged or gone';
  if (!fallback) return 'not in the cache';
  return conditionalFields(fallback.response.fields).length > 0
    ? 'the origin did not confirm the cached copy'
    : 'the cached copy has no validator to check it by';
}

async function resolveRanges(ranges: readonly RangeSpec[], body: Body): Promise<Stored['spans']> {
  // Of a file of unstated size, only closed ranges that have arrived are sure to exist.
  if (body.size === undefined) await body.settled();
  const { size } = body;
  const spans = spansOf(ranges, size);
  if (size !== undefined && !spans.some(Boolean)) throw new RangeNotSatisfiable(ranges, size);
  return spans;
}

function plainHead(now: number): StoredResponse {
  return {
    status: 200,
    fields: [['Content-Type', 'application/octet-stream']],
    requestedAt: now,
    receivedAt: now,
  };
}
