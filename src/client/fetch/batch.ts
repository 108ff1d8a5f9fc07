import { PassThrough } from 'node:stream';
import { affordableFiles } from '../../descriptors.js';
import {
  MAX_JOBS,
  type BatchEvent,
  type BatchLine,
  type BatchOpening,
  type FetchEvent,
  type FetchRequest,
} from '../../protocol/fetch.js';
import type { DaemonClient } from '../client.js';
import { readEvents, type Received } from '../events.js';
import { ConnectionLost, errorFrom, exchange } from '../transport.js';

/** How many files are handed to the daemon before their turn, so that it never waits for the next. */
const FILES_AHEAD = 256;
/** Any file that has been handed over may have its output open. */
const DESCRIPTORS = { perFile: 2, spare: 48 };
/** Past this, the daemon is not read until the files' readers have caught up. */
const MAX_UNREAD_BYTES = 4 * 1024 * 1024;

type Event = Received<FetchEvent>;

/** Any number of files over one request to the daemon, which decides whose turn it is. Close it when they are done. */
export class Batch {
  #connection: BatchConnection | undefined;

  constructor(
    private readonly daemon: DaemonClient,
    private readonly opening: BatchOpening,
  ) {}

  /** How many files are worth handing over at once. */
  get capacity(): number {
    return Math.min(
      affordableFiles(DESCRIPTORS),
      (this.opening.jobs ?? MAX_JOBS / 2) + FILES_AHEAD,
    );
  }

  /** As `DaemonClient.fetch`. Leaving the loop cancels the file, or ends the lease on its blob. */
  fetch(request: FetchRequest, cancel?: AbortSignal): AsyncIterable<Event> {
    const shared: Record<string, unknown> = { ...this.opening.shared };
    const own = Object.fromEntries(
      Object.entries(request).filter(([name, value]) => value !== shared[name]),
    );
    return this.daemon.resumed<FetchEvent>((socket, signal) => {
      if (!this.#connection || this.#connection.failure)
        this.#connection = new BatchConnection(socket, this.opening, signal);
      return this.#connection.events(own, cancel);
    });
  }

  close(): void {
    this.#connection?.close();
  }
}

/** The events of one file that its reader has yet to take. */
interface Inbox {
  unread: Event[];
  wake?: () => void;
}

class BatchConnection {
  failure: { error: unknown } | undefined;
  readonly #body = new PassThrough();
  readonly #inboxes = new Map<number, Inbox>();
  #unsent = '';
  #lastId = 0;
  #unreadBytes = 0;
  #caughtUp: (() => void) | undefined;

  constructor(socket: string, opening: BatchOpening, signal: AbortSignal | undefined) {
    this.#send(opening);
    this.#read(exchange(socket, '/v1/batch', this.#body, signal)).catch((error: unknown) => {
      this.failure = { error };
      for (const { wake } of this.#inboxes.values()) wake?.();
    });
  }

  async *events(file: FetchRequest, cancel?: AbortSignal): AsyncGenerator<Event> {
    const id = ++this.#lastId;
    const inbox: Inbox = { unread: [] };
    let [isOver, isLeased] = [false, false];
    this.#inboxes.set(id, inbox);
    this.#send({ id, file });
    cancel?.addEventListener('abort', () => inbox.wake?.());
    try {
      while (!isOver) {
        cancel?.throwIfAborted();
        const event = inbox.unread.shift();
        if (!event) {
          if (this.failure) throw this.failure.error;
          await new Promise<void>((resolve) => (inbox.wake = resolve));
          continue;
        }
        this.#noteRead(event);
        isLeased ||= event.type === 'blob';
        isOver = ['done', 'error', 'metalink'].includes(event.type);
        yield event;
      }
    } finally {
      this.#inboxes.delete(id);
      for (const event of inbox.unread) this.#noteRead(event);
      if (!isOver || isLeased) this.#send({ id });
    }
  }

  close(): void {
    if (this.#body.writable) this.#body.end(this.#unsent);
    this.#unsent = '';
  }

  async #read(answer: AsyncIterable<Buffer>): Promise<never> {
    for await (const event of readEvents<BatchEvent>(answer)) {
      if (event.type === 'error' && !Object.hasOwn(event, 'id')) throw errorFrom(event.error);
      const inbox = this.#inboxes.get(event.id ?? 0);
      if (!inbox) continue;
      inbox.unread.push(event);
      inbox.wake?.();
      if ('bytes' in event) this.#unreadBytes += event.bytes.length;
      if (this.#unreadBytes > MAX_UNREAD_BYTES)
        await new Promise<void>((resolve) => (this.#caughtUp = resolve));
    }
    throw new ConnectionLost();
  }

  #noteRead(event: Event): void {
    if ('bytes' in event) this.#unreadBytes -= event.bytes.length;
    if (this.#unreadBytes <= MAX_UNREAD_BYTES) this.#caughtUp?.();
  }

  /** The lines of one turn of the event loop share a write. */
  #send(line: BatchOpening | BatchLine): void {
    if (this.#unsent === '') setImmediate(() => this.#flush());
    this.#unsent += `${JSON.stringify(line)}\n`;
  }

  #flush(): void {
    if (this.#body.writable) this.#body.write(this.#unsent);
    this.#unsent = '';
  }
}
