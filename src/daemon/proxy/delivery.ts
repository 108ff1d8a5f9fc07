import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { formatDigest } from '../../formats/digest.js';
import { layOutRanges, selectSpans, type RangeLayout } from '../../http/byteranges.js';
import { WHOLE, type Span } from '../../http/extents.js';
import {
  fieldValue,
  withoutFields,
  type Field,
  type Fields,
  type ResponseHead,
} from '../../http/fields.js';
import { ageOf } from '../../http/freshness.js';
import { memoizeByObject } from '../../http/memo.js';
import type { RangeSpec } from '../../http/ranges.js';
import { isPayload } from '../../http/statuses.js';
import { endToEndFields } from '../../http/storability.js';
import { evaluatePreconditions, ifRangeMatches } from '../../http/validators.js';
import { writeSpan } from '../cache/answers/carrying-on.js';
import type { Cache } from '../cache/cache.js';
import { RangeNotSatisfiable, spansOf } from '../cache/wanted.js';
import type { Relayed, Stored } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import type { Exchange } from './exchange.js';
import { outcomeOf } from './outcome.js';

/** A file that arrives within this time is verified before it is sent, so the client never sees a bad mirror. */
const VERIFY_FIRST_MS = 200;
/** The stored headers that the proxy replaces with its own. */
const OURS = ['age', 'content-length'];
const OURS_FOR_A_FILE = [...OURS, 'accept-ranges'];
const OURS_FOR_A_BLOB = [...OURS_FOR_A_FILE, 'digest', 'repr-digest'];
/** RFC 9110 §15.4.5: a 304 does not describe the body again. */
const OF_THE_BODY = ['content-type', 'content-encoding', 'content-language', 'content-digest'];

type Shaped = ResponseHead & Pick<RangeLayout, 'parts'>;

export interface Retrieval {
  cache: Cache;
  exchange: Exchange;
  request: CacheRequest;
  /** What the client asked for, even if the cache is asked for all. */
  ranges: readonly RangeSpec[] | undefined;
}

export function deliver(retrieval: Retrieval, answer: Stored | Relayed): Promise<void> {
  return answer.kind === 'stored'
    ? deliverStored(retrieval, answer)
    : retrieval.exchange.relay(answer.head, answer.chunks, outcomeOf(answer));
}

async function deliverStored(retrieval: Retrieval, answer: Stored): Promise<void> {
  const { cache, exchange, request } = retrieval;
  const { head, body } = answer;
  const verdict = evaluatePreconditions(request.conditions ?? [], head);
  if (verdict === 'proceed' && !body.blob) await verifyFirst(request, answer);
  const fields = storedFields(answer, cache.now());
  const outcome = outcomeOf(answer);
  if (verdict !== 'proceed') {
    const failed = { status: 412, fields: [['Content-Length', '0'] as const] };
    const notModified = { status: 304, fields: notModifiedFields(fields) };
    exchange.sendHead(verdict === 'failed' ? failed : notModified, outcome);
    exchange.end();
    return;
  }

  const spans = spansToSend(retrieval, answer);
  const shaped = spans ? asRanges(answer, fields, spans) : asWhole(answer, fields);
  const small = retrieval.ranges || exchange.isHead ? undefined : body.blob?.smallBytes;
  exchange.sendHead(shaped, outcome);
  if (small) {
    await endOfTurn();
    exchange.end(small);
    return;
  }
  if (!body.blob) exchange.flushHead();
  const { write } = exchange;
  for (const part of exchange.isHead ? [] : shaped.parts) {
    if (Buffer.isBuffer(part)) await write(part);
    else await writeSpan(cache, { request, answer, span: part, write });
  }
  exchange.end();
}

let turn: Promise<void> | undefined;

/** Lets the responses of one event loop turn be written together, which costs the kernel much less. */
function endOfTurn(): Promise<void> {
  return (turn ??= nextTurn().then(() => (turn = undefined)));
}

function asWhole({ head, body: { size } }: Stored, fields: Fields): Shaped {
  const hasLength = size !== undefined && head.status !== 204;
  const { status, statusText } = head;
  return {
    status,
    statusText,
    fields: hasLength ? [...fields, ['Content-Length', String(size)]] : fields,
    parts: [WHOLE],
  };
}

function asRanges({ body: { size } }: Stored, fields: Fields, spans: Span[]): Shaped {
  const layout = layOutRanges(spans, { size, type: fieldValue(fields, 'content-type') });
  const others = withoutFields(fields, [
    'content-type',
    'content-range',
    'content-digest',
    'content-md5',
  ]);
  return { status: 206, fields: [...others, ...layout.fields], parts: layout.parts };
}

async function verifyFirst(request: CacheRequest, { body, claims }: Stored): Promise<void> {
  // The head is all of an empty response, so there is no last byte to hold back.
  if (body.size === 0) await body.whole();
  else if (claims.length > 0 && request.policy.redirects === 'follow' && !request.ranges)
    await Promise.race([body.whole(), sleep(VERIFY_FIRST_MS)]);
}

/** Undefined stands for the whole body, as a 200. */
function spansToSend({ ranges, request }: Retrieval, { head, body }: Stored): Span[] | undefined {
  if (!ranges || !isPayload(head) || !ifRangeMatches(request.conditions ?? [], head.fields))
    return undefined;
  if (body.size === undefined && !request.ranges) return undefined;
  const spans = selectSpans(spansOf(ranges, body.size));
  if (spans.length === 0) throw new RangeNotSatisfiable(ranges, body.size ?? 0);
  return spans;
}

/** A stored response's headers without Age, by the digest of its blob, so that they are built only once. */
const constantFieldsOf = memoizeByObject<Stored['head'], Map<string | undefined, Fields>>(
  () => new Map(),
);

/** The headers of an answer out of the store, all but its length. */
function storedFields({ head, body: { blob } }: Stored, now: number): Field[] {
  const known = constantFieldsOf(head);
  let fields = known.get(blob?.sha256);
  if (!fields) known.set(blob?.sha256, (fields = constantFields(head, blob?.sha256)));
  return [...fields, ['Age', String(Math.floor(ageOf(head, now) / 1000))]];
}

function constantFields(head: Stored['head'], sha256: string | undefined): Fields {
  const isFile = isPayload(head);
  const replaced = isFile ? (sha256 ? OURS_FOR_A_BLOB : OURS_FOR_A_FILE) : OURS;
  const fields = withoutFields(endToEndFields(head.fields), replaced);
  // RFC 9110 §6.6.1
  if (fieldValue(fields, 'date') === undefined)
    fields.push(['Date', new Date(head.receivedAt).toUTCString()]);
  if (isFile) fields.push(['Accept-Ranges', 'bytes']);
  if (isFile && sha256) {
    const digest = { algorithm: 'sha-256', hex: sha256 } as const;
    fields.push(['Repr-Digest', formatDigest(digest, 'repr-digest')]);
    fields.push(['Digest', formatDigest(digest, 'digest')]);
  }
  return fields;
}

/** The headers to pass on from an answer of either kind. */
export function fieldsOf(answer: Stored | Relayed, now: number): Fields {
  return answer.kind === 'stored' ? storedFields(answer, now) : endToEndFields(answer.head.fields);
}

export function notModifiedFields(fields: Fields): Field[] {
  return withoutFields(fields, OF_THE_BODY);
}
