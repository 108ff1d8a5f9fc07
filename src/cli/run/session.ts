import { ensureDaemon } from '../../client/connect.js';
import type { Directories } from '../../client/directories.js';
import { readEvents, type ErrorEvent, type Received } from '../../client/events.js';
import { ConnectionLost, errorFrom, exchange, readJson } from '../../client/transport.js';
import { messageOf } from '../../errors.js';
import type { RunEvent, RunLocks, RunPort, RunReport, RunRequest } from '../../protocol/run.js';
import { RunTotals } from './report.js';
import { Standby } from './standby.js';

/** In a row, without a request between them. */
const MAX_REOPENINGS = 5;

type Event = RunEvent | ErrorEvent;
type Warn = (message: string, hint?: string) => void;

interface Connection {
  socket: string;
  port: RunPort;
  events: AsyncGenerator<Received<Event>>;
}

/** A run's port in the daemon. If the daemon is replaced or dies, the next one opens the same port. */
export class RunSession {
  readonly port: RunPort;
  readonly #reopen: () => Promise<Connection>;
  readonly #totals = new RunTotals();
  readonly #warn: Warn;
  readonly #followed: Promise<void>;
  #connection: Promise<Connection>;
  #locks: RunLocks | undefined;
  #isEnding = false;

  static async open(
    directories: Directories,
    request: RunRequest,
    warn: Warn,
  ): Promise<RunSession> {
    const first = await connect(directories, request);
    return new RunSession(first, () => resume(directories, request, first.port), warn);
  }

  private constructor(first: Connection, reopen: () => Promise<Connection>, warn: Warn) {
    this.port = first.port;
    this.#connection = Promise.resolve(first);
    this.#reopen = reopen;
    this.#warn = warn;
    this.#followed = this.#follow().catch((error: unknown) => {
      warn(`the command has lost its way to the network: ${messageOf(error)}`);
    });
  }

  /** Sends the hashes to the daemon, and again to any daemon that takes the run over. */
  async sendLocks(locks: RunLocks): Promise<void> {
    this.#locks = locks;
    const body = { ...locks, password: this.port.password };
    try {
      await readJson(exchange((await this.#connection).socket, '/v1/run/locks', body));
    } catch (error) {
      if (error instanceof ConnectionLost || locks.files.length === 0) return;
      this.#warn(`going without hashes from lock files: ${messageOf(error)}`);
      await this.sendLocks({ files: [], registries: [] });
    }
  }

  /** Closes the port, and says what went through it. */
  async end(): Promise<RunReport> {
    this.#isEnding = true;
    const { password } = this.port;
    await this.#connection
      .then(({ socket }) => readJson(exchange(socket, '/v1/run/end', { password })))
      // Without a daemon the port is closed already.
      .catch(() => undefined);
    await this.#followed;
    return this.#totals.report;
  }

  async #follow(): Promise<void> {
    for (let reopenings = 0; ; reopenings++) {
      try {
        for await (const event of (await this.#connection).events) {
          if (event.type === 'request') {
            this.#totals.add(event.host, event);
            reopenings = 0;
          }
          if (event.type === 'warning') this.#warn(event.message, event.hint);
          if (event.type === 'error') throw errorFrom(event.error);
        }
        return;
      } catch (error) {
        if (this.#isEnding) return;
        if (!(error instanceof ConnectionLost) || reopenings >= MAX_REOPENINGS) throw error;
        this.#connection = this.#reopen();
        if (this.#locks) void this.sendLocks(this.#locks);
      }
    }
  }
}

async function resume(
  directories: Directories,
  request: RunRequest,
  port: RunPort,
): Promise<Connection> {
  const standby = new Standby(port.port);
  let connection: Connection | undefined;
  try {
    await standby.listen();
    connection = await connect(directories, { ...request, resume: port }, standby);
    return connection;
  } finally {
    standby.release({ hasDaemon: connection !== undefined });
  }
}

async function connect(
  directories: Directories,
  request: RunRequest,
  standby?: Standby,
): Promise<Connection> {
  const { socket } = await ensureDaemon(directories);
  const events = readEvents<Event>(exchange(socket, '/v1/run', request));
  let first = await events.next();
  if (!first.done && first.value.type === 'port-in-use') {
    standby?.stopListening();
    first = await events.next();
  }
  const event = first.done ? undefined : first.value;
  if (event?.type === 'ready') return { socket, port: event, events };
  await events.return(undefined);
  throw event?.type === 'error' ? errorFrom(event.error) : new ConnectionLost();
}
