import http, {
  type Agent,
  type ClientRequest,
  type IncomingMessage,
  type RequestOptions,
} from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { PassThrough, pipeline, type Readable } from 'node:stream';
import got, { type Method } from 'got';
import { fieldsFromRaw, type Fields, type ResponseHead } from '../../http/fields.js';
import type { ProxyUrl } from '../../http/proxy-url.js';
import { bareHost, type HttpUrl } from '../../http/url.js';
import type { Dialling } from './agents.js';
import { MAX_RESPONSE_HEADER_BYTES, silence } from './failure.js';
import { Http2Request } from './http2-request.js';
import { tolerateSloppiness } from './sloppy.js';

const BUSY_BYTES = 64 * 1024;

// Redirects and retries are the cache's to decide, hop by hop, and it hashes the bytes as they were sent.
const client = got.extend({
  followRedirect: false,
  decompress: false,
  throwHttpErrors: false,
  retry: { limit: 0 },
});

export interface WireRequest {
  url: HttpUrl;
  method: string;
  /** All of them, as they are to be sent. */
  fields: Fields;
  body?: Readable;
  /** A proxy that is sent the whole URL. */
  forwarder?: ProxyUrl;
  agent: Agent;
  /** Opens a connection with TLS or through a proxy, if the agent has none to spare. */
  dial?: (signal: AbortSignal) => Promise<Socket>;
  /** As `Http2Pool.request`. The signal is made only when it is needed, since most requests wait for nothing. */
  offerHttp2?: (signal: () => AbortSignal) => Promise<Http2Request | Socket | undefined>;
  isDirect: boolean;
  /** It has no other mirror to try, so it does not time out while its connection is busy with other streams. */
  isPatient: boolean;
  timeoutMs: number;
  signal: AbortSignal;
  onInterim?: (head: ResponseHead) => void;
}

export interface WireResponse {
  stream: Readable;
  message: IncomingMessage;
  head: ResponseHead;
  forwarder: ProxyUrl | undefined;
  /** The server's, which is unknown behind a proxy. */
  address: string | undefined;
  /** Set if the connection carries other responses too. */
  sharedConnection?: Socket;
  error?: undefined;
}

export type WireOutcome = WireResponse | { error: Error; reusedSocket: boolean };

/**
 * One request, up to its response's headers. got's `signal` would also end the body, which may be
 * shared by then, and its `timeout` has no phase for a proxy's handshake; so both are kept here.
 */
export function sendOnWire(request: WireRequest): Promise<WireOutcome> {
  const { url, method, fields, body, forwarder, dial, offerHttp2, timeoutMs, signal } = request;
  let dialling: AbortController | undefined;
  let sharedConnection: Socket | undefined;
  let bytesRead: number | undefined;
  const giveUp = (): AbortSignal => (dialling ??= new AbortController()).signal;
  // The body is left unread until there is a connection, so that another parent can still be sent it.
  const upload = body && new PassThrough();
  body?.on('error', (error) => upload?.destroy(error));

  const overHttp1 = (opened?: Socket): ClientRequest => {
    const native: RequestOptions & Dialling = {
      host: bareHost(url.host),
      port: url.port,
      method,
      // got would normalise the target, which breaks signatures and cache keys.
      path: forwarder ? url.href : url.target,
      headers: asSpelled(fields),
      agent: request.agent,
      maxHeaderSize: MAX_RESPONSE_HEADER_BYTES,
      dial: dial && (async () => opened ?? dial(giveUp())),
    };
    const outgoing = tolerateSloppiness((url.scheme === 'https' ? https : http).request(native));
    if (opened) outgoing.once('socket', (socket) => socket === opened || opened.destroy());
    return upload
      ? outgoing.once('socket', () => pipeline(body, upload, () => undefined))
      : outgoing;
  };
  const overEither = async (): Promise<ClientRequest> => {
    const chosen = await offerHttp2?.(giveUp);
    if (!(chosen instanceof Http2Request)) return overHttp1(chosen);
    sharedConnection = chosen.connection;
    bytesRead = sharedConnection.bytesRead;
    return chosen.asClientRequest();
  };
  const stream = client.stream(url.href, {
    // got's type lists the common methods, and it sends any.
    method: method as Method,
    body: upload,
    allowGetBody: body !== undefined,
    request: () => (offerHttp2 ? overEither() : overHttp1()),
  });
  if (!body && method !== 'GET' && method !== 'HEAD') stream.end();

  return new Promise((resolve) => {
    const settle = (outcome: WireOutcome): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
      stream.off('uploadProgress', keepWaiting);
      resolve(outcome);
    };
    const fail = (error: Error): void => {
      settle({ error, reusedSocket: stream.reusedSocket ?? false });
      dialling?.abort();
      stream.destroy();
    };
    const abort = (): void => fail(new Error('aborted'));
    const keepWaiting = (): void => void timer.refresh();
    const timer = setTimeout(() => {
      const isQueued = request.isPatient && hasBeenBusy(sharedConnection, bytesRead);
      bytesRead = sharedConnection?.bytesRead;
      if (isQueued) keepWaiting();
      else fail(silence(url, timeoutMs / 1000));
    }, timeoutMs);
    signal.addEventListener('abort', abort);
    stream.on('uploadProgress', keepWaiting);
    stream.on('error', fail);
    stream.on('information', ({ statusCode: status, rawHeaders }: http.InformationEvent) =>
      request.onInterim?.({ status, fields: fieldsFromRaw(rawHeaders) }),
    );
    stream.once('response', (message: IncomingMessage) => {
      const { statusCode: status = 0, statusMessage: statusText, rawHeaders } = message;
      const head: ResponseHead = { status, statusText, fields: fieldsFromRaw(rawHeaders) };
      if (sharedConnection) head.isHttp2 = true;
      const address = request.isDirect ? (sharedConnection?.remoteAddress ?? stream.ip) : undefined;
      settle({ stream, message, head, forwarder, address, sharedConnection });
    });
  });
}

/** A server may send its streams one after another, so one that waits on a busy connection is not silent. */
export function hasBeenBusy(connection: Socket | undefined, bytesReadBefore = 0): boolean {
  return connection !== undefined && connection.bytesRead - bytesReadBefore >= BUSY_BYTES;
}

/** A body that has arrived in full is drained, so that its socket can be used again. */
export function discard({ stream, message }: WireResponse): void {
  if (message.complete) stream.resume();
  else stream.destroy();
}

/**
 * What had arrived of a body that broke while it was paused. It lies in got's buffer and then in
 * Node's, and neither emits it any more.
 */
export function* unreadChunks({ stream, message }: WireResponse): Generator<Buffer> {
  // Until the error has been emitted, `read` would give each chunk to these listeners too.
  stream.removeAllListeners('data');
  for (const source of [stream, message]) {
    // A message that got has begun to read for its error yields text, which may follow a gap.
    for (let chunk: unknown; Buffer.isBuffer((chunk = source.read()));) yield chunk;
  }
}

/** The `headers` option would put the names in lower case, which some servers do not recognise. */
function asSpelled(fields: Fields): Record<string, string | string[]> {
  const headers: Record<string, string | string[]> = {};
  const spellings = new Map<string, string>();
  for (const [given, value] of fields) {
    const name = spellings.get(given.toLowerCase());
    if (name === undefined) spellings.set(given.toLowerCase(), given);
    headers[name ?? given] = name === undefined ? value : [headers[name] ?? [], value].flat();
  }
  return headers;
}
