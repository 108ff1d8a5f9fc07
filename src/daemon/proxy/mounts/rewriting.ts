import { createHash } from 'node:crypto';
import { pipeline, Readable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../errors.js';
import { parseCodings } from '../../../formats/content-coding.js';
import type { Ecosystem, ReadOptions, Rewriter } from '../../../formats/ecosystems/ecosystem.js';
import { readIndex } from '../../../formats/ecosystems/ecosystems.js';
import { prepend } from '../../../formats/peek.js';
import { readUpTo } from '../../../http/chunks.js';
import { acceptedCodings } from '../../../http/codings.js';
import { WHOLE } from '../../../http/extents.js';
import { fieldValue, withoutFields, type Field } from '../../../http/fields.js';
import { memoizeByObject } from '../../../http/memo.js';
import { pathOf, type HttpUrl } from '../../../http/url.js';
import { evaluatePreconditions } from '../../../http/validators.js';
import type { Mount } from '../../config/settings.js';
import type { Relayed, Stored } from '../../messages/answer.js';
import { deliver, fieldsOf, notModifiedFields, type Retrieval } from '../delivery.js';
import type { Destination } from '../destination.js';
import type { Exchange } from '../exchange.js';
import { FORWARDING_FIELDS, ownUrl } from '../front-end.js';
import { indexIn } from '../index-claims.js';
import { outcomeOf } from '../outcome.js';
import { rewriterFor } from './links.js';

/** The limit on an unstorable index that is buffered, and on rewritten indexes in gzip. */
const MAX_HELD_BYTES = 32 * 1024 * 1024;
/** Headers that describe the original bytes. Last-Modified could validate a copy with other links. */
const OF_THE_ORIGINAL = [
  'content-length',
  'content-encoding',
  'content-md5',
  'content-digest',
  'content-location',
  'digest',
  'repr-digest',
  'x-checksum-md5',
  'x-checksum-sha1',
  'x-checksum-sha256',
  'etag',
  'last-modified',
  'accept-ranges',
];

interface Rewritten {
  /** Undefined if the index goes on as it came. */
  body?: { gzip: Buffer; size: number; etag: string };
  /** What was left as it is, and why. */
  problem?: string;
}

/** Each version of an index is rewritten once. The cache is per list of mounts, since a reload may change where links lead. */
const versionsUnder = memoizeByObject<
  Mount[],
  LRUCache<string, Rewritten, () => Promise<Rewritten>>
>(
  () =>
    new LRUCache({
      maxSize: MAX_HELD_BYTES,
      sizeCalculation: ({ body }, key) => 500 + key.length + (body?.gzip.length ?? 0),
      fetchMethod: (_key, _stale, { context: rewrite }) => rewrite(),
      // Clients that wait for a rewrite still get it if its entry is evicted meanwhile.
      ignoreFetchAbort: true,
    }),
);

/**
 * Sends a mount's index with its links leading back through it. What is stored stays as the origin
 * wrote it. Nothing is sent before its end, since a fault there means that all of it goes on unchanged.
 */
export async function deliverRewritten(
  retrieval: Retrieval,
  destination: Destination,
  answer: Stored | Relayed,
  logProblem: (url: HttpUrl, problem: string) => void,
): Promise<void> {
  const { cache, exchange } = retrieval;
  const { head, url = destination.url } = answer;
  const { mount } = destination;
  const { linkKey } = exchange.role;
  const index = [url, destination.url]
    .map((one) => indexIn({ exchange, destination }, one, head))
    .find(Boolean);
  if (!index || !mount || !linkKey) return deliver(retrieval, answer);

  const { ecosystem } = index;
  const { mounts } = cache.settings();
  const base = ecosystem.links?.mayBeRelative
    ? relativePathToMount(destination)
    : ownUrl(exchange) + mount.path;
  const rewriter = rewriterFor(mount, index, { base, mounts, key: linkKey });
  const codings = parseCodings(fieldValue(head.fields, 'content-encoding'));
  const rewrite = async (bytes: AsyncIterable<Buffer>): Promise<Rewritten> => {
    const result = await rewritten(ecosystem, { bytes, codings }, url, rewriter);
    if (result.problem !== undefined) logProblem(url, result.problem);
    return result;
  };

  let result: Rewritten;
  if (answer.kind === 'relayed') {
    const { held, whole } = await holdBack(answer.chunks);
    answer = { ...answer, chunks: whole };
    result = held
      ? await rewrite(Readable.from(held))
      : { problem: `it is over ${MAX_HELD_BYTES} bytes` };
  } else {
    const { body } = answer;
    const versions = versionsUnder(mounts);
    const keyOf = (sha256: string): string => `${sha256} ${base} ${url.href} ${mount.path}`;
    const context = (): Promise<Rewritten> => rewrite(body.read(WHOLE));
    const { blob } = body;
    result = await (blob ? versions.forceFetch(keyOf(blob.sha256), { context }) : context());
    // An index that was still arriving has a digest only now.
    if (!blob && body.blob) versions.set(keyOf(body.blob.sha256), result);
  }
  const { body, problem } = result;
  const note = body ? `a link is left as it is: ${problem}` : `sent unchanged: ${problem}`;
  const told = problem === undefined ? answer : { ...answer, reason: `${answer.reason}; ${note}` };
  return body ? send(exchange, told, body, cache.now()) : deliver(retrieval, told);
}

/** From the page that the client asked for to the mount. */
function relativePathToMount({ url, mount }: Destination): string {
  const rest = pathOf(url).slice(mount?.mirrors[0]?.target.length);
  return '../'.repeat(rest.split('/').length - 1) || './';
}

/** Only a failure to get the bytes is thrown. The result is kept in gzip, which is a tenth of the size. */
async function rewritten(
  ecosystem: Ecosystem,
  { bytes, codings }: { bytes: AsyncIterable<Buffer>; codings: string[] },
  url: HttpUrl,
  rewriter: Rewriter,
): Promise<Rewritten> {
  const state: { size: number; links: number; problem?: string; failure?: Error } = {
    size: 0,
    links: 0,
  };
  const counted = <Link>(link: Link): Link => {
    if (link !== undefined) state.links++;
    return link;
  };
  const options: ReadOptions = {
    url,
    rewriter: {
      pathTo: (link) => counted(rewriter.pathTo(link)),
      sign: (text) => counted(rewriter.sign(text)),
    },
    onSkip: (problem) => (state.problem ??= problem),
  };
  async function* input(): AsyncGenerator<Buffer> {
    try {
      yield* bytes;
    } catch (error) {
      if (error instanceof Error) state.failure = error;
      throw error;
    }
  }
  const hash = createHash('sha256');
  async function* output(): AsyncGenerator<Buffer> {
    for await (const { text } of readIndex(ecosystem, { bytes: input(), codings }, options)) {
      const chunk = Buffer.from(text);
      state.size += chunk.length;
      hash.update(chunk);
      yield chunk;
    }
  }
  try {
    // A failure reaches the reader through the last stream, so the callback has nothing to do.
    const gzip = await readUpTo(
      pipeline(output(), createGzip({ level: 1 }), () => undefined),
      MAX_HELD_BYTES,
    );
    if (!gzip) return { problem: `it is over ${MAX_HELD_BYTES} bytes in gzip` };
    const { size, links, problem } = state;
    const etag = `W/"${hash.digest('hex').slice(0, 32)}"`;
    return { body: links > 0 ? { gzip, size, etag } : undefined, problem };
  } catch (error) {
    if (state.failure) throw state.failure;
    return { problem: messageOf(error) };
  }
}

/** All of a body if it is small enough, and in any case the body, still whole. */
async function holdBack(
  chunks: AsyncIterable<Buffer>,
): Promise<{ held: Buffer[] | undefined; whole: AsyncIterable<Buffer> }> {
  const iterator = chunks[Symbol.asyncIterator]();
  const held: Buffer[] = [];
  let length = 0;
  while (length <= MAX_HELD_BYTES) {
    const next = await iterator.next();
    if (next.done) break;
    held.push(next.value);
    length += next.value.length;
  }
  return { held: length <= MAX_HELD_BYTES ? held : undefined, whole: prepend(held, iterator) };
}

async function send(
  exchange: Exchange,
  answer: Stored | Relayed,
  { gzip, size, etag }: NonNullable<Rewritten['body']>,
  now: number,
): Promise<void> {
  const fields: Field[] = [
    ...withoutFields(fieldsOf(answer, now), OF_THE_ORIGINAL),
    ['ETag', etag],
    ['Vary', ['accept-encoding', ...FORWARDING_FIELDS].join(', ')],
  ];
  const conditions = withoutFields(exchange.fields, ['if-modified-since', 'if-unmodified-since']);
  if (evaluatePreconditions(conditions, { status: 200, fields }) === 'not-modified') {
    exchange.sendHead({ status: 304, fields: notModifiedFields(fields) }, outcomeOf(answer));
    exchange.end();
    return;
  }
  const takesGzip = acceptedCodings(exchange.fields).includes('gzip');
  if (takesGzip) fields.push(['Content-Encoding', 'gzip']);
  fields.push(['Content-Length', String(takesGzip ? gzip.length : size)]);
  exchange.sendHead({ status: 200, fields }, outcomeOf(answer));
  if (takesGzip || exchange.isHead) {
    exchange.end(gzip);
    return;
  }
  const plain: AsyncIterable<Buffer> = createGunzip({ chunkSize: 64 * 1024 }).end(gzip);
  for await (const chunk of plain) await exchange.write(chunk);
  exchange.end();
}
