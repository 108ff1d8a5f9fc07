import { setImmediate as nextTurn } from 'node:timers/promises';
import { isLinkLocal } from '../../http/addresses.js';
import { byteLength } from '../../http/chunks.js';
import type { StoredResponse } from '../../http/freshness.js';
import { bareHost, type HttpUrl } from '../../http/url.js';
import { Condition } from '../condition.js';
import { bodyFailure, FramingFailure, mayHaveSwallowedEnd, TAIL_BYTES } from './body-failure.js';
import { badResponse, silence, statusFailure, type SourceFailure } from './failure.js';
import { isLocalHost } from './local-addresses.js';
import type { Requester } from './requester.js';
import { discard, hasBeenBusy, unreadChunks, type WireResponse } from './wire.js';

/** What gathers while the last batch is being written goes to disk in one call. */
const MAX_BATCH_BYTES = 2 * 1024 * 1024;
const FIRST_BATCH_BYTES = 64 * 1024;
const PEEK_MS = { pause: 25, inAll: 250 };

export interface ReplyOptions {
  url: HttpUrl;
  requester: Requester;
  response: WireResponse;
  requestedAt: number;
  receivedAt: number;
  credentialed: boolean;
  /** `failure` is what cut the body short. */
  onClose: (failure?: Error) => void;
}

/** A response whose body has yet to be read. Whoever holds it calls `close`. */
export class Reply {
  readonly url: HttpUrl;
  readonly head: StoredResponse;
  /** A login was sent, or the address is link-local, where a server answers according to which machine asks. */
  readonly credentialed: boolean;
  isTaken = false;
  wasPeekedAt = false;
  readonly #requester: Requester;
  readonly #response: WireResponse;
  readonly #onClose: ReplyOptions['onClose'];
  readonly #arrived = new Condition();
  #queue: Buffer[] = [];
  #queuedBytes = 0;
  #tail: Buffer = Buffer.alloc(0);
  #batchLimit = FIRST_BATCH_BYTES;
  #ended = false;
  #closed = false;
  #released = false;
  #failure: Error | undefined;

  constructor(options: ReplyOptions) {
    const { url, response, requestedAt, receivedAt } = options;
    const { stream, head, address } = response;
    this.url = url;
    // Behind a proxy the address that answered is unknown, and only the name can tell.
    const peer = address ?? bareHost(url.host);
    this.head = { ...head, requestedAt, receivedAt, isLocal: isLocalHost(peer) };
    this.credentialed = options.credentialed || isLinkLocal(peer);
    this.#requester = options.requester;
    this.#response = response;
    this.#onClose = options.onClose;
    // An async iterator would throw away what is buffered when the connection breaks.
    stream.on('data', (chunk: Buffer) => this.#take(chunk));
    stream.on('end', () => this.#end());
    stream.on('error', (error) => this.#break(error));
    // A body that is malformed from its first packet has failed before we could listen.
    if (stream.errored) this.#break(stream.errored);
  }

  /** Marks it as handed to someone who will read it and close it. */
  take(): this {
    this.isTaken = true;
    return this;
  }

  /** Its chunk sizes were wrong, so the bytes that it has yielded may include chunk framing. */
  get isMisframed(): boolean {
    return this.#failure instanceof FramingFailure;
  }

  /** An error status as an error, with a hint that fits the login and the proxy that were tried. */
  failure(): SourceFailure {
    const { url, head } = this;
    const attempt = {
      login: this.#requester.loginAt(url),
      proxy: this.#response.forwarder?.authority,
    };
    return statusFailure(url, head, head.receivedAt, attempt);
  }

  /** All of a body that comes without a pause, left in place to be read. Undefined if it is slow or broken. */
  async peek(signal: AbortSignal): Promise<Buffer[] | undefined> {
    this.wasPeekedAt = true;
    const deadline = performance.now() + PEEK_MS.inAll;
    this.#batchLimit = Infinity;
    this.#response.stream.resume();
    for (
      let before = -1;
      !this.#ended && this.#queuedBytes > before && performance.now() < deadline;
    ) {
      before = this.#queuedBytes;
      await this.#arrived.wait({ timeoutMs: PEEK_MS.pause, signal });
      // After a busy spell the timer may fire before the socket has been read.
      if (!this.#hasEnded() && this.#queuedBytes === before) await nextTurn();
    }
    this.#batchLimit = FIRST_BATCH_BYTES;
    return this.#ended && !this.#failure ? this.#queue : undefined;
  }

  /** Yields all that arrived before a cut. Time spent with the consumer does not count as idle. */
  async *batches(
    signal: AbortSignal,
    batchLimit?: () => number | undefined,
  ): AsyncGenerator<Buffer[]> {
    for (;;) {
      this.#batchLimit = batchLimit?.() ?? MAX_BATCH_BYTES;
      signal.throwIfAborted();
      if (this.#isWaiting()) await this.#waitForMore(signal);
      if (this.#queue.length === 0) break;
      const batch = this.#queue;
      this.#queue = [];
      this.#queuedBytes = 0;
      this.#response.stream.resume();
      // These bytes may be all that the reader needs, and only what follows shows whether they are data.
      if (this.#isWaiting() && mayHaveSwallowedEnd(this.#response.message, this.#tail))
        await this.#waitForMore(signal);
      if (this.isMisframed) break;
      yield batch;
    }
    if (this.#failure) throw this.#failure;
  }

  /** The whole of a small body. Closes the reply. */
  async bytes(limit: number, signal: AbortSignal): Promise<Buffer> {
    const chunks: Buffer[] = [];
    try {
      for await (const batch of this.batches(signal)) {
        chunks.push(...batch);
        if (byteLength(chunks) > limit)
          throw badResponse(this.url, `the body is over ${limit} bytes`);
      }
      return Buffer.concat(chunks);
    } finally {
      this.close();
    }
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#queue = [];
    this.release();
  }

  /** Gives the connection and the host's turn back. What has arrived can still be read. */
  release(): void {
    if (this.#released) return;
    this.#released = true;
    discard(this.#response);
    this.#onClose(this.#failure);
  }

  #hasEnded(): boolean {
    return this.#ended;
  }

  #isWaiting(): boolean {
    return this.#queue.length === 0 && !this.#ended;
  }

  async #waitForMore(signal: AbortSignal): Promise<void> {
    const { idleTimeoutMs } = this.#requester;
    const { sharedConnection } = this.#response;
    let bytesRead;
    do {
      bytesRead = sharedConnection?.bytesRead;
      await this.#arrived.wait({ timeoutMs: idleTimeoutMs, signal });
    } while (this.#isWaiting() && hasBeenBusy(sharedConnection, bytesRead));
    if (this.#isWaiting()) this.#end(silence(this.url, idleTimeoutMs / 1000));
  }

  #take(chunk: Buffer): void {
    if (this.#closed) return;
    this.#tail =
      chunk.length < TAIL_BYTES ? Buffer.concat([this.#tail.subarray(-TAIL_BYTES), chunk]) : chunk;
    // TLS hands over 16 KiB at a time. The reader is woken once the socket has given all that it has.
    if (this.#queue.push(chunk) === 1) setImmediate(() => this.#announce());
    this.#queuedBytes += chunk.length;
    if (this.#queuedBytes < this.#batchLimit) return;
    this.#response.stream.pause();
    this.#announce();
  }

  #announce(): void {
    if (this.#queue.length > 0) this.#arrived.notify();
  }

  #break(error: Error): void {
    for (const chunk of unreadChunks(this.#response)) this.#take(chunk);
    this.#end(error);
  }

  #end(error?: Error): void {
    if (error && !this.#ended)
      this.#failure = bodyFailure(this.url, error, this.#response.message, this.#tail);
    this.#ended = true;
    this.#arrived.notify();
  }
}
