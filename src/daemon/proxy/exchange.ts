import type { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { SemelError } from '../../errors.js';
import {
  fieldLines,
  fieldsFromRaw,
  isNamed,
  withoutFields,
  type Fields,
  type ResponseHead,
} from '../../http/fields.js';
import { endToEndFields } from '../../http/storability.js';
import { keyMd5 } from '../../nginx/key/hashes.js';
import { Statistics } from '../transfer/statistics.js';
import { writeOut } from '../write-out.js';
import type { Client } from './clients.js';
import { CLIENT_LEFT, formatCacheStatus, type Outcome } from './outcome.js';
import { errorPage } from './refusal.js';
import type { ProxyRole } from './role.js';

/** RFC 9112 §4 */
const REASON_PHRASE = /^[\t\x20-\x7e\x80-\xff]+$/;

/** For X-Cache-Key. */
const md5Of = new LRUCache<string, string>({
  maxSize: 2 * 1024 * 1024,
  sizeCalculation: (_, key) => 200 + key.length,
  memoMethod: (key) => keyMd5(key),
});

/** One request of a client. */
export interface ProxyRequest {
  readonly request: IncomingMessage;
  readonly fields: Fields;
  readonly client: Client;
  readonly role: ProxyRole;
}

/** A request, and its response as far as it has been sent. */
export class Exchange implements ProxyRequest {
  readonly request: IncomingMessage;
  readonly fields: Fields;
  readonly client: Client;
  readonly role: ProxyRole;
  readonly statistics = new Statistics();
  key: string | undefined;
  outcome = CLIENT_LEFT;
  readonly #response: ServerResponse;
  readonly #pseudonym: string;

  constructor(
    request: IncomingMessage,
    response: ServerResponse,
    client: Client,
    role: ProxyRole,
    pseudonym: string,
  ) {
    this.request = request;
    this.fields = fieldsFromRaw(request.rawHeaders);
    this.client = client;
    this.role = role;
    this.#response = response;
    this.#pseudonym = pseudonym;
  }

  get isHead(): boolean {
    return this.request.method === 'HEAD';
  }

  /** Undefined until the head has been sent. */
  get status(): number | undefined {
    return this.#response.headersSent ? this.#response.statusCode : undefined;
  }

  /** RFC 9110 §15.2. Node has sent the 100 itself, and can write no other kinds than these. */
  readonly sendInterim = ({ status, fields }: ResponseHead): void => {
    if (this.#response.headersSent || this.request.httpVersion === '1.0') return;
    if (status === 102) this.#response.writeProcessing();
    if (status !== 103) return;
    const hints = Object.fromEntries(withoutFields(endToEndFields(fields), ['link']));
    try {
      this.#response.writeEarlyHints({ ...hints, link: fieldLines(fields, 'link') });
    } catch {
      // Node refuses some valid links, and a hint can be done without.
    }
  };

  /** The head leaves with the first bytes of the body, unless it is flushed. */
  sendHead({ status, statusText = '', fields }: ResponseHead, outcome: Outcome): void {
    const lines: string[] = [];
    let length: string | undefined;
    for (const field of fields) {
      if (isNamed(field, 'content-length')) length = field[1];
      else if (!isNamed(field, 'x-cache-key')) lines.push(field[0], field[1]);
    }
    lines.push('Via', `1.1 ${this.#pseudonym}`, 'Cache-Status', formatCacheStatus(outcome));
    if (this.key !== undefined) lines.push('X-Cache-Key', md5Of.memo(this.key));
    // Last, because Node re-encodes a Content-Disposition that comes after it.
    if (length !== undefined) lines.push('Content-Length', length);
    this.outcome = outcome;
    const phrase = REASON_PHRASE.test(statusText) ? statusText : undefined;
    this.#response.writeHead(status, phrase, lines);
  }

  flushHead(): void {
    // `flushHeaders` would encode the bytes of a header as UTF-8 again.
    this.#response.write(Buffer.alloc(0));
  }

  /** Resolves when the chunk has left the process, so that its buffer can be used again. */
  readonly write = async (chunk: Buffer): Promise<void> => {
    const { signal } = this.client;
    await writeOut(this.#response, chunk, signal);
    signal.throwIfAborted();
    this.statistics.deliveredBytes += chunk.length;
  };

  /** Passes an upstream response on as it comes. */
  async relay(head: ResponseHead, chunks: AsyncIterable<Buffer>, outcome: Outcome): Promise<void> {
    this.sendHead({ ...head, fields: endToEndFields(head.fields) }, outcome);
    this.flushHead();
    for await (const chunk of chunks) await this.write(chunk);
    this.end();
  }

  end(body?: Buffer): void {
    if (body && !this.isHead && !this.client.signal.aborted)
      this.statistics.deliveredBytes += body.length;
    this.#response.end(body);
  }

  /** Sends an error page, or, if the head has been sent, breaks the response so that the client notices. */
  fail(error: SemelError): void {
    const response = this.#response;
    this.outcome = { status: 'failed', reason: error.message };
    if (!response.headersSent) {
      const page = errorPage(error);
      // The rest of an upload would have to be read before the next request.
      if (!this.request.complete && this.request.readableDidRead) response.shouldKeepAlive = false;
      this.sendHead(page, this.outcome);
      this.end(page.body);
    } else if (!response.socket) {
      // It is pipelined, and still waits for its turn.
      response.destroy();
    } else if (!(response.socket instanceof Socket) || response.socket instanceof TLSSocket) {
      // A close without TLS's close_notify cannot be mistaken for the end of the body.
      response.write('', () => response.destroy());
    } else if (this.request.httpVersion === '1.0') {
      // HTTP/1.0 has no chunks, so an orderly close would look like the end of the body.
      response.socket.resetAndDestroy();
    } else {
      response.socket.destroySoon();
    }
  }
}
