import { createHash, type Hash } from 'node:crypto';
import { hasCode } from '../../../errors.js';
import { byteCount, type Span } from '../../../http/extents.js';
import { fieldValue } from '../../../http/fields.js';
import { specOf } from '../../../http/ranges.js';
import { isPayload } from '../../../http/statuses.js';
import { strongValidator } from '../../../http/validators.js';
import { changed } from '../../upstream/failure.js';
import { place } from '../../transfer/verifying/placement.js';
import type { Answer, Stored } from '../../messages/answer.js';
import type { Cache } from '../cache.js';
import { withPolicy, type CacheRequest } from '../../messages/request.js';

/** All the memory that a client's bytes take, however slowly it reads. */
const BUFFER_BYTES = 64 * 1024;

/** One span of an answer on its way to a proxy client. */
export interface SpanWrite {
  request: CacheRequest;
  answer: Stored;
  span: Span;
  /** Resolves when it is done with the chunk. */
  write: (chunk: Buffer) => Promise<void>;
}

interface Sent {
  position: number;
  /** A hash of what was sent, if no validator can show that a second response is of the same file. */
  hash: Hash | undefined;
}

/** Writes a span out. If the disk fills up under it, the rest is passed through from the origin. */
export async function writeSpan(cache: Cache, output: SpanWrite): Promise<void> {
  const { answer, span, write } = output;
  const needsHash = !answer.body.blob && !hasProvingValidator(output);
  const sent: Sent = { position: span.start, hash: needsHash ? createHash('sha256') : undefined };
  const length = Math.min(span.end, answer.body.size ?? Infinity) - span.start;
  const buffer = Buffer.allocUnsafe(Math.max(1, Math.min(length, BUFFER_BYTES)));
  try {
    for await (const chunk of answer.body.read(span, buffer)) {
      // A range that completes the file ends only when the file is verified and can be found by its digest.
      const isLast = sent.position + chunk.length === span.end;
      if (isLast && byteCount(answer.body.held) === answer.body.size) await answer.body.whole();
      sent.position += chunk.length;
      sent.hash?.update(chunk);
      await write(chunk);
    }
  } catch (error) {
    const mayCarryOn = !answer.body.blob && hasCode(error, 'disk', 'disk-full');
    if (!mayCarryOn) throw error;
    await carryOn(cache, output, sent);
  }
}

/** A validator is enough only for a single URL, and only if there is no digest that needs all bytes hashed. */
function hasProvingValidator({ request, answer }: SpanWrite): boolean {
  const isOneUrl = request.sources.length === 1 && request.policy.redirects === 'return';
  return (
    isOneUrl && answer.claims.length === 0 && strongValidator(answer.head.fields) !== undefined
  );
}

/** Without a validator the span is fetched from its start, and must begin with what was sent. */
function carryOn(cache: Cache, output: SpanWrite, sent: Sent): Promise<void> {
  const { request, answer, span } = output;
  const start = sent.hash ? span.start : sent.position;
  const isWhole = start === 0 && span.end === Infinity;
  const again: CacheRequest = {
    ...withPolicy(request, { passThrough: true }),
    expectation: { claims: answer.claims },
    ranges: isWhole ? undefined : [specOf({ start, end: span.end })],
    conditions: [],
  };
  return cache.serve(again, (rest) => writeRest(output, sent, { rest, start }));
}

async function writeRest(
  output: SpanWrite,
  sent: Sent,
  { rest, start }: { rest: Answer; start: number },
): Promise<void> {
  const { request, answer, span, write } = output;
  const [url] = request.sources;
  if (rest.kind !== 'relayed' || !url || !isPayload(rest.head)) throw changed();
  const placement = place(rest.head, url);
  const size = answer.body.size ?? placement.size;
  const isVerified = answer.claims.length > 0 && placement.isWhole && span.end === Infinity;
  const isSame = ['etag', 'last-modified', 'content-encoding'].every(
    (name) => fieldValue(rest.head.fields, name) === fieldValue(answer.head.fields, name),
  );
  if (!(isSame || isVerified) || (placement.size ?? size) !== size || placement.span.start > start)
    throw changed();

  const expected = sent.hash?.digest('hex');
  const repeated = createHash('sha256');
  let isProven = expected === undefined;
  let position = placement.span.start;
  for await (const chunk of rest.chunks) {
    const between = (from: number, to: number): Buffer =>
      chunk.subarray(Math.max(0, from - position), Math.max(0, to - position));
    const [old, fresh] = [between(start, sent.position), between(sent.position, span.end)];
    position += chunk.length;
    if (!isProven) repeated.update(old);
    if (position < sent.position) continue;
    isProven ||= repeated.digest('hex') === expected;
    if (!isProven) throw changed();
    if (fresh.length > 0) await write(fresh);
    if (position >= span.end) return;
  }
  if (position < Math.min(span.end, size ?? sent.position)) throw changed();
}
