import { Agent } from 'node:http';
import type { DaemonInfo } from '../protocol/daemon.js';
import type { FetchEvent, FetchRequest } from '../protocol/fetch.js';
import { ensureDaemon, versionWarning, wasHandedOver } from './connect.js';
import type { Directories } from './directories.js';
import type { ErrorEvent, Received } from './events.js';
import { ConnectionLost, errorFrom, exchange, readJson } from './transport.js';

const MAX_RECONNECTS = 5;

let eventsModule: Promise<typeof import('./events.js')> | undefined;
/** Imported on demand because it loads zlib, which most calls do not need. */
const loadEvents = (): Promise<typeof import('./events.js')> =>
  (eventsModule ??= import('./events.js'));

/** Calls the daemon, starting it if need be, and follows it across a hand-over. */
export class DaemonClient {
  protected connection: Promise<DaemonInfo> | undefined;

  /** Its idle connections do not keep the process alive. */
  private readonly agent = new Agent({ keepAlive: true });

  constructor(
    protected directories: Directories,
    private readonly signal?: AbortSignal,
    protected readonly onWarning?: (message: string) => void,
  ) {}

  /** A POST if there is a body, else a GET. An error in the answer is thrown. */
  async call<Result>(path: string, body?: object): Promise<Result> {
    for (let attempt = 0; ; attempt += 1) {
      const connection = this.connect();
      try {
        return await readJson<Result>(exchange((await connection).socket, path, body, this.signal));
      } catch (error) {
        await this.recover(error, connection, attempt);
      }
    }
  }

  /**
   * The events of one request; leaving the loop hangs up. An `error` event is yielded like any other.
   * After a hand-over the events start again, but no byte of `data` is repeated.
   */
  async *events<Event extends { type: string }>(
    path: string,
    body: object,
  ): AsyncGenerator<Received<Event>> {
    const { readEvents } = await loadEvents();
    yield* this.resumed<Event>((socket, signal) =>
      readEvents<Event>(exchange(socket, path, body, signal, this.agent)),
    );
  }

  fetch(request: FetchRequest): AsyncIterable<Received<FetchEvent>> {
    return this.events<FetchEvent>('/v1/fetch', request);
  }

  /** The events of an answer that `ask` gets from whichever daemon has the socket. */
  async *resumed<Event extends { type: string }>(
    ask: (socket: string, signal: AbortSignal | undefined) => AsyncIterable<Received<Event>>,
  ): AsyncGenerator<Received<Event>> {
    const replay = new (await loadEvents()).Replay();
    for (let attempt = 0; ; attempt += 1) {
      const connection = this.connect();
      const answer = ask((await connection).socket, this.signal);
      try {
        for await (const event of answer) {
          if (event.type === 'done') replay.assertCaughtUp();
          yield 'bytes' in event ? { type: 'data', bytes: replay.unseen(event.bytes) } : event;
        }
        return;
      } catch (error) {
        await this.recover(error, connection, attempt);
        replay.startOver();
      }
    }
  }

  /** As `events`, but an `error` event is thrown. */
  async *successes<Event extends { type: string }>(
    path: string,
    body: object,
  ): AsyncGenerator<Received<Event>> {
    for await (const event of this.events<Event | ErrorEvent>(path, body)) {
      if ('error' in event) throw errorFrom(event.error);
      yield event;
    }
  }

  /** Hangs up. The daemon stays. */
  close(): Promise<void> {
    this.agent.destroy();
    return Promise.resolve();
  }

  protected async launch(): Promise<DaemonInfo> {
    const daemon = await ensureDaemon(this.directories);
    const warning = versionWarning(daemon);
    if (warning) this.onWarning?.(warning);
    return daemon;
  }

  private connect(): Promise<DaemonInfo> {
    return (this.connection ??= this.launch());
  }

  /** Throws unless the request should be sent again. */
  private async recover(error: unknown, used: Promise<DaemonInfo>, attempt: number): Promise<void> {
    if (!(error instanceof ConnectionLost) || attempt >= MAX_RECONNECTS) throw error;
    const handedOver = await wasHandedOver(this.directories.cacheDir, await used);
    if (!handedOver && !error.refused) {
      // The rest of a batch must not bring back a daemon that the user has just stopped.
      this.connection = Promise.reject(error);
      await this.connection;
    }
    if (this.connection === used) this.connection = undefined;
  }
}
