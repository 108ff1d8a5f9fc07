import type { IncomingHttpHeaders } from 'node:http';
import { connect, constants, type ClientHttp2Session, type ClientHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { systemCode } from '../../errors.js';
import { MAX_RESPONSE_HEADER_BYTES } from './failure.js';
import type { Host } from './hosts.js';
import { FrameWatcher } from './http2-frames.js';
import { Http2Request } from './http2-request.js';

const MiB = 1024 * 1024;
/** Node's 64 KiB would let a third of a megabyte a second through a round trip of 200 ms. */
const CONNECTION_WINDOW = 32 * MiB;
/** What a stream whose reader has paused may be sent is kept in memory, so many streams get less each. */
const STREAM_WINDOWS = [
  { upToStreams: 4, bytes: 8 * MiB },
  { upToStreams: 32, bytes: MiB },
  { upToStreams: Infinity, bytes: MiB / 4 },
];
const MAX_STREAMS = 256;
const LARGE_BODY = 4 * MiB;
const IDLE_MS = 30_000;
/** A server sends its settings unasked, as soon as the handshake is over. */
const SETTINGS_TIMEOUT_MS = 10_000;
/** If a request is given up after the whole connection was quiet for this long, the connection may be dead. */
const QUIET_MS = 1000;
const BREACHES = [
  constants.NGHTTP2_PROTOCOL_ERROR,
  constants.NGHTTP2_COMPRESSION_ERROR,
  constants.NGHTTP2_FLOW_CONTROL_ERROR,
  constants.NGHTTP2_FRAME_SIZE_ERROR,
  constants.NGHTTP2_INADEQUATE_SECURITY,
  constants.NGHTTP2_HTTP_1_1_REQUIRED,
];

/** A stream ended early. To all but HTTP/2's own code it is a cut connection. */
export class StreamFailure extends Error {
  readonly code = 'ECONNRESET';

  /** `refused`: the server has not worked on the request (RFC 9113 §8.7). `unfit`: it needs HTTP/1.1. */
  constructor(
    readonly kind: 'reset' | 'refused' | 'unfit',
    cause?: unknown,
  ) {
    super('the HTTP/2 stream was reset', { cause });
  }
}

/** One HTTP/2 connection, and the streams on it. */
export class Http2Connection {
  streams = 0;
  /** Of those, the ones that will keep it busy for a while. */
  largeBodies = 0;
  readonly #session: ClientHttp2Session;
  readonly #socket: Socket;
  readonly #frames: FrameWatcher;
  readonly #host: Host;
  #window = windowFor(0);
  #hasAnswered = false;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(origin: string, socket: Socket, host: Host, onClose: () => void) {
    this.#frames = new FrameWatcher(socket, (code) => {
      if (!BREACHES.includes(code)) return;
      host.avoidHttp2();
      this.close();
    });
    const session = connect(origin, {
      createConnection: () => this.#frames,
      // The windows bound the memory. Node's own limits would reset streams that are within them.
      maxSessionMemory: 1024,
      maxHeaderListPairs: MAX_RESPONSE_HEADER_BYTES / 32,
      settings: {
        enablePush: false,
        initialWindowSize: this.#window,
        maxHeaderListSize: MAX_RESPONSE_HEADER_BYTES,
      },
    });
    [this.#session, this.#socket, this.#host] = [session, socket, host];
    const timer = setTimeout(() => {
      host.avoidHttp2();
      session.destroy();
    }, SETTINGS_TIMEOUT_MS).unref();
    session.on('remoteSettings', () => {
      clearTimeout(timer);
      host.maxStreams = this.#maxStreams;
    });
    session.once(
      'connect',
      () => session.destroyed || session.setLocalWindowSize(CONNECTION_WINDOW),
    );
    session.on('localSettings', () => this.#fitWindow());
    // The error reaches each stream too, and is handled there.
    session.on('error', () => undefined);
    session.once('close', () => {
      for (const one of [timer, this.#idleTimer]) clearTimeout(one);
      socket.destroy();
      onClose();
    });
  }

  /** It takes new streams, now or when others have ended. */
  get isOpen(): boolean {
    return !this.#session.closed && !this.#session.destroyed;
  }

  get hasRoom(): boolean {
    return this.isOpen && this.streams < this.#maxStreams;
  }

  get #maxStreams(): number {
    return Math.min(this.#session.remoteSettings.maxConcurrentStreams ?? Infinity, MAX_STREAMS);
  }

  request(headers: Record<string, string>): Http2Request {
    this.streams++;
    this.#fitWindow();
    clearTimeout(this.#idleTimer);
    const stream = this.#session.request(headers, { endStream: true });
    const quiet = { since: performance.now(), bytesRead: this.#socket.bytesRead };
    let [isLarge, received] = [false, 0];
    const noteSize = (bytes: number): void => {
      if (isLarge || !(bytes >= LARGE_BODY)) return;
      isLarge = true;
      this.largeBodies++;
    };
    const fieldCounts: number[] = [];
    const watch = (): unknown => this.#frames.fieldCounts.set(stream.id ?? 0, fieldCounts);
    if (stream.pending) stream.once('ready', watch);
    else watch();
    stream.on('headers', () => fieldCounts.shift());
    stream.once('response', (head: IncomingHttpHeaders, _flags: number, raw: string[]) => {
      this.#hasAnswered = true;
      if (raw.length / 2 < (fieldCounts[0] ?? 0)) {
        this.#host.avoidHttp2();
        request.destroy(new StreamFailure('unfit'));
      }
      noteSize(Number(head['content-length']));
      stream.on('data', ({ length }: Buffer) => {
        noteSize((received += length));
        [quiet.since, quiet.bytesRead] = [performance.now(), this.#socket.bytesRead];
      });
    });
    stream.once('close', () => {
      if (isLarge) this.largeBodies--;
      this.#frames.fieldCounts.delete(stream.id ?? 0);
      const isQuiet = this.#socket.bytesRead === quiet.bytesRead;
      if (isQuiet && stream.rstCode && performance.now() - quiet.since > QUIET_MS)
        this.#session.close();
      if (--this.streams === 0 && !this.#socket.destroyed)
        this.#idleTimer = setTimeout(() => this.close(), IDLE_MS).unref();
      this.#fitWindow();
    });
    const request = new Http2Request(stream, this.#socket, (cause) =>
      this.#explain(stream, cause ?? this.#socket.errored),
    );
    return request;
  }

  close(): void {
    this.#session.destroy();
    this.#socket.destroy();
  }

  #explain({ rstCode }: ClientHttp2Stream, cause: unknown): Error {
    // In TLS 1.3 a server refuses a client's certificate only after the handshake.
    const { errored } = this.#socket;
    if (errored && systemCode(errored)?.startsWith('ERR_SSL_') && !this.#hasAnswered)
      return errored;
    if (BREACHES.includes(rstCode) || systemCode(cause) === 'ERR_HTTP2_ERROR')
      this.#host.avoidHttp2();
    const kind = rstCode === constants.NGHTTP2_REFUSED_STREAM ? 'refused' : 'reset';
    return new StreamFailure(kind, cause);
  }

  /** It widens only with room to spare, and one step at a time, since servers limit how often settings may change. */
  #fitWindow(): void {
    if (!this.isOpen) return;
    const wider = this.#session.pendingSettingsAck ? 0 : windowFor(2 * this.streams);
    const window = Math.min(windowFor(this.streams), Math.max(this.#window, wider));
    if (window === this.#window) return;
    this.#window = window;
    this.#session.settings({ initialWindowSize: window });
  }
}

function windowFor(streams: number): number {
  return STREAM_WINDOWS.find(({ upToStreams }) => streams <= upToStreams)?.bytes ?? 0;
}
