import { createReadStream, existsSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { formatSize } from '../../formats/units.js';
import { parseHttpDate } from '../../http/dates.js';
import { covers, union, type Extents, type Span } from '../../http/extents.js';
import { fieldValue } from '../../http/fields.js';
import { strongEtag } from '../../http/validators.js';
import type { Answer, Body, Consumer, Stored } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import type { Blob } from '../store/files/blob.js';
import type { Store } from '../store/store.js';
import { OVERLAP_BYTES } from '../transfer/assembly.js';
import { verifyBlob } from '../transfer/expectation.js';
import type { Cache } from './cache.js';
import { RangeNotSatisfiable } from './wanted.js';

interface LocalStart {
  path: string;
  size: number;
  /** When its first bytes were written, as near as the file system can tell. */
  begunAt: number;
  /** The `ETag`s that the cache has seen for the URL before. */
  etags: string[];
}

/** The local file is not the start of the remote one. */
class NotAPrefix extends Error {}

/**
 * `fetch -c` with a shorter file at the destination. The rest is fetched as a range and joined to it.
 * Only an overlap shows that the two belong together, so the result is never stored under the URL.
 */
export async function continueFile<T>(
  cache: Pick<Cache, 'serve' | 'store' | 'entriesOf'>,
  request: CacheRequest,
  consume: Consumer<T>,
): Promise<T> {
  const { serve, store } = cache;
  const { url, localCopy: path, policy, statistics } = request;
  const file = path && policy.resumes ? await stat(path).catch(() => undefined) : undefined;
  if (!path || !file?.isFile() || file.size <= OVERLAP_BYTES) return serve(request, consume);

  const rest = { ...request, ranges: [{ first: file.size - OVERLAP_BYTES }] };
  const entries = url ? cache.entriesOf(url) : [];
  const start = {
    path,
    size: file.size,
    begunAt: Math.min(file.mtimeMs, file.birthtimeMs || Infinity),
    etags: entries.flatMap(({ response }) => strongEtag(response.fields) ?? []),
  };
  const joined = await serve(rest, (answer) =>
    consumeJoined(store, start, answer, consume).catch(ifNotAPrefix),
  ).catch(ifNotAPrefix);
  if (joined) return joined.result;
  statistics.warn('the file at the destination is not the start of this one, so it was replaced');
  return serve(request, consume);
}

async function consumeJoined<T>(
  store: Store,
  start: LocalStart,
  answer: Answer,
  consume: Consumer<T>,
): Promise<{ result: T }> {
  if (answer.kind !== 'stored') return { result: await consume(answer) };
  if ((answer.body.size ?? Infinity) < start.size) throw new NotAPrefix();
  const overlap = { start: start.size - OVERLAP_BYTES, end: start.size };
  const theirs = await buffer(answer.body.read(overlap));
  const isAllCached = covers(answer.body.held, [{ start: 0, end: start.size }]);
  if (isAllCached) return { result: await consume({ ...answer, spans: undefined }) };
  if (!theirs.equals(await buffer(bytesOf(start.path, overlap)))) throw new NotAPrefix();
  const isInDoubt = hasChanged(start, answer) || mayHaveGaps(start, theirs, answer.body);
  if (isInDoubt && answer.claims.length === 0) throw new NotAPrefix();

  const body = new JoinedBody(store, start, answer);
  const reason = `${formatSize(start.size)} were at the destination already`;
  const joined: Stored = { ...answer, body, spans: undefined, basis: 'resumed', reason };
  return { result: await consume(joined).finally(() => body.close()) };
}

/** A matching overlap would not reveal a change earlier in the file, but the validators may. */
function hasChanged({ begunAt, etags }: LocalStart, { head }: Stored): boolean {
  const modifiedAt = parseHttpDate(fieldValue(head.fields, 'last-modified')) ?? -Infinity;
  const etag = strongEtag(head.fields);
  return modifiedAt > begunAt || (etag !== undefined && etags.some((seen) => seen !== etag));
}

/** aria2c writes its pieces in any order, into a file that it has first filled with zeros. */
function mayHaveGaps({ path, size }: LocalStart, overlap: Buffer, remote: Body): boolean {
  return (
    existsSync(`${path}.aria2`) || (size === remote.size && overlap.every((byte) => byte === 0))
  );
}

function ifNotAPrefix(error: unknown): undefined {
  if (error instanceof NotAPrefix || error instanceof RangeNotSatisfiable) return undefined;
  throw error;
}

function bytesOf(path: string, { start, end }: Span): AsyncIterable<Buffer> {
  return createReadStream(path, { start, end: end - 1, highWaterMark: 1024 * 1024 });
}

/** A local file, and then the rest from the cache. */
class JoinedBody implements Body {
  blob: Blob | undefined;

  constructor(
    private readonly store: Store,
    private readonly start: LocalStart,
    private readonly rest: Stored,
  ) {}

  get size(): number | undefined {
    return this.blob?.size ?? this.rest.body.size;
  }

  get held(): Extents {
    return union([{ start: 0, end: this.start.size }], this.rest.body.held);
  }

  async *read(span: Span, into?: Buffer): AsyncGenerator<Buffer> {
    yield* (await this.whole()).read(span, into);
  }

  async whole(): Promise<Blob> {
    if (this.blob) return this.blob;
    const { claims, body } = this.rest;
    await body.settled();
    const { blob, alreadyHeld } = await this.store.add(this.#bytes(), { private: true });
    const { blobs } = this.store;
    const failure = await verifyBlob(blobs, blob, { claims, size: body.size });
    if (!alreadyHeld && (failure || claims.length === 0)) blobs.transient.add(blob.sha256);
    this.blob = blob;
    if (failure) throw new NotAPrefix();
    return blob;
  }

  async settled(): Promise<void> {
    await this.whole();
  }

  close(): Promise<void> {
    this.blob?.release();
    return Promise.resolve();
  }

  async *#bytes(): AsyncGenerator<Buffer> {
    const { path, size } = this.start;
    const { body } = this.rest;
    yield* bytesOf(path, { start: 0, end: size });
    yield* body.read({ start: size, end: body.size ?? Infinity });
  }
}
