import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, sha256, type Content } from './bytes.js';

/** How a file is served. Offsets such as `cutAfter` count the bytes of one response's body. */
export interface Behaviour {
  /** By default a strong one, made from the content. */
  etag?: string | false;
  lastModified?: string;
  headers?: OutgoingHttpHeaders;
  /** Answers with this status and no body instead. */
  status?: number;
  /** `ignore` sends the whole file, `refuse` a 416; a number caps each range at that many bytes. */
  ranges?: 'honour' | 'ignore' | 'refuse' | number;
  ignoresConditions?: boolean;
  framing?: 'length' | 'chunked' | 'close';
  /** Bytes a second. */
  pace?: number;
  /** The headers wait for this. */
  gate?: Promise<unknown>;
  /** The body pauses at `after` until `until` resolves, or for good. */
  stall?: { after: number; until?: Promise<unknown> };
  /** The connection is closed after this many bytes. */
  cutAfter?: number;
  /** With a reset, which may take bytes that are still in flight with it. */
  resets?: boolean;
  /** The byte at this offset of the file is wrong. */
  flip?: number;
}

const CHUNK = 64 * KiB;
const PACE_STEPS_PER_SECOND = 50;
const etags = new WeakMap<Content, string>();

export function etagOf(content: Content): string {
  const sample = Buffer.isBuffer(content) ? content : content.subarray(0, 64);
  if (!etags.has(content)) etags.set(content, `"${sha256(sample).slice(0, 12)}-${content.length}"`);
  return etags.get(content)!;
}

export async function sendFile(
  request: IncomingMessage,
  response: ServerResponse,
  content: Content,
  how: Behaviour,
): Promise<void> {
  await how.gate;
  if (how.status)
    return void response.writeHead(how.status, { 'Content-Length': 0, ...how.headers }).end();
  const { etag = etagOf(content), lastModified, framing = 'length' } = how;
  const headers: OutgoingHttpHeaders = { 'Accept-Ranges': 'bytes', ...how.headers };
  if (etag) headers.ETag = etag;
  if (lastModified) headers['Last-Modified'] = lastModified;

  const {
    'if-none-match': ifNoneMatch,
    'if-modified-since': since,
    'if-range': ifRange,
  } = request.headers;
  const isCurrent = ifNoneMatch
    ? ifNoneMatch === etag
    : Date.parse(since ?? '') >= Date.parse(lastModified ?? '');
  if (isCurrent && !how.ignoresConditions) return void response.writeHead(304, headers).end();
  const rangeApplies =
    how.ranges !== 'ignore' &&
    (how.ignoresConditions || [undefined, etag, lastModified].includes(ifRange as string));
  const range = rangeApplies ? rangeOf(request, content.length, how) : undefined;
  const { start, end } = range ?? { start: 0, end: content.length };
  if (range && (start >= end || how.ranges === 'refuse')) {
    return void response
      .writeHead(416, { 'Content-Range': `bytes */${content.length}`, 'Content-Length': 0 })
      .end();
  }

  if (range) headers['Content-Range'] = `bytes ${start}-${end - 1}/${content.length}`;
  if (framing === 'length') headers['Content-Length'] = end - start;
  if (framing === 'close') response.useChunkedEncodingByDefault = false;
  response.writeHead(range ? 206 : 200, headers).flushHeaders();
  if (request.method === 'HEAD') response.end();
  else await sendBody(response, content, { start, end }, how);
}

function rangeOf({ headers }: IncomingMessage, size: number, { ranges }: Behaviour) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(headers.range ?? '') ?? [];
  if (first === undefined) return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  return { start, end: typeof ranges === 'number' ? Math.min(end, start + ranges) : end };
}

async function sendBody(
  response: ServerResponse,
  content: Content,
  { start, end }: { start: number; end: number },
  how: Behaviour,
) {
  const { pace, stall, cutAfter = Infinity, flip = -1 } = how;
  const closed = new Promise((resolve) => response.once('close', resolve));
  const step = pace ? Math.ceil(pace / PACE_STEPS_PER_SECOND) : CHUNK;
  let began = performance.now();
  for (let sent = 0; sent < end - start && !response.destroyed;) {
    if (sent === cutAfter)
      return void (how.resets ? response.socket?.resetAndDestroy() : response.socket?.end());
    if (sent === stall?.after) {
      const stalledAt = performance.now();
      await Promise.race([stall.until ?? closed, closed]);
      began += performance.now() - stalledAt;
    }
    const stops = [sent + step, end - start, cutAfter, stall?.after ?? 0].filter(
      (stop) => stop > sent,
    );
    const next = Math.min(...stops);
    if (pace) await sleep(Math.max(0, began + (1000 * next) / pace - performance.now()));
    if (response.destroyed) return;
    let chunk = content.subarray(start + sent, start + next);
    if (flip >= start + sent && flip < start + next)
      (chunk = Buffer.from(chunk))[flip - start - sent] ^= 1;
    await new Promise<void>((resolve) => {
      response.once('close', resolve).write(chunk, () => {
        response.off('close', resolve);
        resolve();
      });
    });
    sent = next;
  }
  response.end();
}
