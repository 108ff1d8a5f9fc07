import type { IncomingMessage } from 'node:http';
import { findDaemon } from '../../client/connect.js';
import type { Directories } from '../../client/directories.js';
import { exchange, readJson } from '../../client/transport.js';
import { orNothing, SemelError } from '../../errors.js';
import { readRequestBody } from '../../http/chunks.js';
import type { DaemonInfo } from '../../protocol/daemon.js';
import { startWithFlags } from '../start-with-flags.js';

const MAX_BODY_BYTES = 64 * 1024;

/** The token gives access to these routes only. Others would let its holder download, or read the user's files. */
const PASSED_ON = new Set([
  '/v1/activity',
  '/v1/activity/failures',
  '/v1/traffic',
  '/v1/cache/search',
  '/v1/cache/pin',
  '/v1/cache/unpin',
  '/v1/cache/purge',
]);

/** Passes the page's requests on to the daemon. */
export class DaemonRoutes {
  lastSeen: DaemonInfo | undefined;
  readonly #directories: Directories;

  constructor(directories: Directories) {
    this.#directories = directories;
  }

  /**
   * Undefined if there is no such route. Only `start` starts a daemon: a page that polls must not
   * bring back one that its user or systemd has just stopped.
   */
  async answer(
    path: string,
    request: IncomingMessage,
    signal: AbortSignal,
  ): Promise<object | undefined> {
    if (path === '/v1/start') return { version: (await this.#start()).version };
    if (path !== '/v1/version' && !PASSED_ON.has(path)) return undefined;
    const body = await readBody(request);
    const daemon = await findDaemon(this.#directories.cacheDir);
    if (!daemon) {
      const hint = 'The page carries on when it is back.';
      throw new SemelError('daemon', 'the daemon is not running', { hint });
    }
    this.lastSeen = daemon;
    if (path === '/v1/version') return { version: daemon.version, proxy: daemon.proxy };
    return readJson<object>(exchange(daemon.socket, path, body, signal));
  }

  /** Starts the daemon with its last flags and port, since clients are configured with that port. */
  #start(): Promise<DaemonInfo> {
    const { configDir = this.#directories.configDir, flags = {}, proxy } = this.lastSeen ?? {};
    const listen = flags.listen && proxy ? { listen: proxy } : {};
    return startWithFlags({ ...this.#directories, configDir }, { ...flags, ...listen });
  }
}

async function readBody(request: IncomingMessage): Promise<object> {
  const bytes = await readRequestBody(request, MAX_BODY_BYTES);
  const body = bytes && orNothing((): unknown => JSON.parse(bytes.toString()));
  if (typeof body === 'object' && body !== null) return body;
  throw new SemelError('usage', 'the request is too long, or is not JSON', {
    hint: `Send an object of at most ${MAX_BODY_BYTES} bytes.`,
  });
}
