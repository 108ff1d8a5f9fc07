import { validateHeaderName, validateHeaderValue, type ClientRequest } from 'node:http';
import { constants, type ClientHttp2Stream, type IncomingHttpHeaders } from 'node:http2';
import type { Socket } from 'node:net';
import { Readable, Writable } from 'node:stream';
import type { Fields } from '../../http/fields.js';
import { trimmed } from '../../http/head-repair.js';

/** RFC 9113 §8.2.2. A request that has one of these was meant for HTTP/1.1. */
const CONNECTION_SPECIFIC =
  /^(connection|proxy-connection|keep-alive|te|transfer-encoding|upgrade|http2-settings|content-length)$/;

/** Undefined if the fields can be sent only over HTTP/1.1, which also reports a malformed one. */
export function http2Headers(
  method: string,
  target: string,
  fields: Fields,
): Record<string, string> | undefined {
  const headers: Record<string, string> = {
    ':method': method,
    ':scheme': 'https',
    ':path': target,
  };
  for (const [given, value] of fields) {
    const name = given.toLowerCase().replace(/^host$/, ':authority');
    if (CONNECTION_SPECIFIC.test(name) || name in headers || !isWellFormed(given, value))
      return undefined;
    headers[name] = value;
  }
  return headers;
}

function isWellFormed(name: string, value: string): boolean {
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    return true;
  } catch {
    return false;
  }
}

/**
 * A stream in the shape of Node's `ClientRequest`, which is what got drives. The adapter that comes
 * with got takes a stream that was cut for a whole body, and drops what had arrived before an error.
 */
export class Http2Request extends Writable {
  response: Http2Response | undefined;
  readonly #stream: ClientHttp2Stream;
  #hasEnded = false;

  /** `explain` gives the error for a stream that has closed before its end. */
  constructor(
    stream: ClientHttp2Stream,
    readonly connection: Socket,
    explain: (cause: unknown) => Error,
  ) {
    super({ autoDestroy: false });
    this.#stream = stream;
    this.#watchForEnd();
    let cause: unknown;
    stream.on('error', (error: Error) => (cause = error));
    stream.on('headers', (headers: IncomingHttpHeaders, _: number, raw: string[]) =>
      this.emit('information', headOf(headers, raw)),
    );
    stream.once('response', (headers: IncomingHttpHeaders, flags: number, raw: string[]) => {
      if (this.destroyed) return;
      this.#hasEnded ||= (flags & constants.NGHTTP2_FLAG_END_STREAM) !== 0;
      this.response = new Http2Response(stream, headers, raw);
      this.emit('response', this.response);
    });
    stream.once('close', () => {
      if (this.destroyed) return;
      if (this.response) this.response.finish(this.#hasEnded ? undefined : explain(cause));
      else this.destroy(explain(cause));
    });
  }

  /** got's type asks for all of that class. It uses the events, `end` and `destroy`. */
  asClientRequest(): ClientRequest {
    // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment
    return this as Writable as ClientRequest;
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.#stream.closed) this.#stream.close(constants.NGHTTP2_CANCEL);
    this.#stream.destroy();
    done(error);
  }

  /** Node ends a reset stream as it does a whole one. Only a whole one ends before it is closed. */
  #watchForEnd(): void {
    const stream = this.#stream;
    const push = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      this.#hasEnded ||= chunk === null && !stream.closed && !stream.destroyed;
      return push(chunk);
    };
  }
}

/** In the shape of Node's `IncomingMessage`. */
class Http2Response extends Readable {
  readonly httpVersion = '2.0';
  readonly statusCode: number;
  readonly rawHeaders: string[];
  complete = false;
  readonly #stream: ClientHttp2Stream;

  constructor(
    stream: ClientHttp2Stream,
    readonly headers: IncomingHttpHeaders,
    raw: string[],
  ) {
    super();
    ({ statusCode: this.statusCode, rawHeaders: this.rawHeaders } = headOf(headers, raw));
    this.#stream = stream;
    stream.on('data', (chunk: Buffer) => this.push(chunk) || stream.pause());
  }

  /** The stream has closed. What it still holds is kept for the reader. */
  finish(error: Error | undefined): void {
    this.#stream.removeAllListeners('data');
    for (let chunk: unknown; (chunk = this.#stream.read()) !== null;) this.push(chunk);
    this.complete = !error;
    if (error) this.destroy(error);
    else this.push(null);
  }

  override _read(): void {
    this.#stream.resume();
  }
}

/** `:status` is the only pseudo-header of a response, and comes first. */
function headOf(
  headers: IncomingHttpHeaders,
  raw: string[],
): { statusCode: number; rawHeaders: string[] } {
  return {
    statusCode: Number(headers[':status']),
    rawHeaders: raw.slice(2).map(trimmed),
  };
}
