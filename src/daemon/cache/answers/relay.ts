import { Readable } from 'node:stream';
import { Hashes } from '../../../formats/hashes.js';
import type { StoredResponse } from '../../../http/freshness.js';
import type { Relayed } from '../../messages/answer.js';
import {
  algorithmsOf,
  contradictedClaim,
  mismatch,
  type Expectation,
} from '../../transfer/expectation.js';
import { chunksOf } from '../../transfer/pass-through.js';
import type { Reply } from '../../upstream/reply.js';
import type { CacheParts } from '../parts.js';
import type { Target } from '../target.js';

/** Passes a reply on without storing it. */
export function relay(
  { pacing }: CacheParts,
  target: Target,
  reply: Reply,
  reason: string,
): Relayed {
  const { request } = target;
  const { expectation } = target.file;
  reply.take();
  const isCheckable =
    reply.head.status === 200 && !request.policy.headOnly && expectation.claims.length > 0;
  const received = chunksOf(reply, pacing.shareFor(request), request);
  const chunks = isCheckable ? verified(received, expectation) : received;
  return {
    kind: 'relayed',
    reason,
    head: reply.head,
    url: target.url,
    chunks,
    key: target.requestKey,
    redirectFields: target.file.redirectFields,
    close: () => reply.close(),
  };
}

/** A stored response that has no body. */
export function replay(target: Target, stored: StoredResponse): Relayed {
  const head = { ...stored, fields: [...stored.fields, ['Content-Length', '0'] as const] };
  const reason = 'offline: this was the answer last time';
  return {
    kind: 'relayed',
    reason,
    head,
    chunks: Readable.from([]),
    key: target.requestKey,
    redirectFields: target.file.redirectFields,
    close: () => undefined,
  };
}

/** Always keeps one byte back, and lets it go only when the whole has its digest. */
async function* verified(
  chunks: AsyncIterable<Buffer>,
  expectation: Expectation,
): AsyncGenerator<Buffer> {
  const hashes = new Hashes(algorithmsOf(expectation));
  let kept: Buffer | undefined;
  for await (const chunk of chunks) {
    hashes.update(chunk);
    if (kept) yield kept;
    if (chunk.length > 1) yield chunk.subarray(0, -1);
    kept = chunk.subarray(-1);
  }
  const digests = hashes.digests();
  const claim = contradictedClaim(expectation, digests);
  if (claim) throw mismatch(claim, 'the bytes received have', digests);
  if (kept) yield kept;
}
