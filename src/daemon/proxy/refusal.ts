import { STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { SemelError, systemCode, type ErrorCode } from '../../errors.js';
import { printable } from '../../formats/printable.js';
import type { Field, Fields } from '../../http/fields.js';
import { formatContentRange } from '../../http/ranges.js';
import { RangeNotSatisfiable } from '../cache/wanted.js';
import { SourceFailure } from '../upstream/failure.js';
import type { Limits } from './limits.js';

const STATUS_OF: Partial<Record<ErrorCode, number>> = {
  usage: 400,
  'bad-url': 400,
  'forbidden-address': 403,
  'range-not-satisfiable': 416,
  internal: 500,
  interrupted: 503,
  // RFC 9111 §5.2.1.7
  'not-cached': 504,
  timeout: 504,
};

const HINT_OF: Partial<Record<ErrorCode, string>> = {
  tls: 'If the server has a private authority, name it in proxy.cacert, or in --cacert of semel run.',
};

/** A request that the proxy itself turns down. */
export class Refusal extends SemelError {
  readonly status: number;

  constructor(status: number, message: string, hint: string) {
    super('usage', message, { hint });
    this.status = status;
  }
}

/** What a client does inside its CONNECT cannot be read, though a tunnel would have carried it. */
export class Undecryptable extends Refusal {
  constructor(message: string) {
    super(400, message, 'Have semel tunnel this host.');
  }
}

/** The client closed without a TLS alert. Some refuse a certificate that way; others just drop a spare connection. */
export class LeftHandshake extends Undecryptable {}

/** For what Node's parser gave up on. */
export function unreadable(error: Error, limits: Limits): Refusal {
  const code = systemCode(error);
  if (code === 'HPE_HEADER_OVERFLOW')
    return new Refusal(431, `the request's head is over ${limits.headerBytes} bytes`, 'Send less.');
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    const problem = `no request arrived within ${limits.headerTimeout / 1000} s`;
    return new Refusal(408, problem, 'Try again.');
  }
  const hint = 'This port speaks plain HTTP/1.1, without TLS.';
  return new Refusal(400, `the request is malformed (${error.message})`, hint);
}

export interface ErrorPage {
  status: number;
  fields: Field[];
  body: Buffer;
}

export function errorPage(error: SemelError): ErrorPage {
  // Other errors' hints name flags of the command line, which a proxy client does not have.
  const hint = error instanceof Refusal ? error.hint : HINT_OF[error.code];
  const body = Buffer.from(`semel: ${printable(error.message)}\n${hint ? `${hint}\n` : ''}`);
  const fields: Field[] = [
    ['Content-Type', 'text/plain; charset=utf-8'],
    ['X-Content-Type-Options', 'nosniff'],
    ['Cache-Control', 'no-store'],
    ['Content-Length', String(body.length)],
  ];
  if (error instanceof RangeNotSatisfiable)
    fields.push(['Content-Range', formatContentRange(undefined, error.size)]);
  const status = statusFor(error);
  if (status === 407) fields.push(['Proxy-Authenticate', 'Basic realm="semel"']);
  return { status, fields, body };
}

/** A request's or response's head, for a socket that Node's server has let go of. */
export function formatHead(startLine: string, fields: Fields): Buffer {
  const lines = [startLine, ...fields.map((field) => field.join(': ')), '', ''];
  return Buffer.from(lines.join('\r\n'), 'latin1');
}

/** For a connection that Node's server no longer answers on. Closes it, and returns the status. */
export function refuseOnSocket(socket: Duplex, error: SemelError): number {
  const { status, fields, body } = errorPage(error);
  const line = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}`;
  socket.write(formatHead(line, [...fields, ['Connection', 'close']]));
  socket.end(body, () => socket.destroy());
  return status;
}

/** What the source answered, or the first of several. */
export function upstreamStatusOf(error: unknown): number | undefined {
  const source = error instanceof SourceFailure || !(error instanceof Error) ? error : error.cause;
  return source instanceof SourceFailure ? source.status : undefined;
}

/** A mirror's 403, 404 or 410 is passed on, since it is no gateway failure. */
function statusFor(error: SemelError): number {
  if (error instanceof Refusal) return error.status;
  const upstream = upstreamStatusOf(error);
  if (upstream === 403 || upstream === 404 || upstream === 410) return upstream;
  return STATUS_OF[error.code] ?? 502;
}
