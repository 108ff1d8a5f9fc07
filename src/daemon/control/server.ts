import { once, setMaxListeners } from 'node:events';
import { rename } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Logger } from 'pino';
import { asSemelError, exitCodeOf, SemelError } from '../../errors.js';
import { sendJson, type Route } from './route.js';

const BACKLOG = 4096;

/** HTTP/1.1 and JSON on a unix socket. */
export class ControlServer {
  private readonly open = new Map<ServerResponse, Promise<void>>();
  private lastActive = performance.now();
  // No timers: a download, or an upload from a pipe, takes as long as it takes.
  private readonly server = createServer({ requestTimeout: 0, keepAliveTimeout: 0 });

  /** A request for which `admits` is false is hung up on. */
  constructor(
    private readonly routes: readonly Route[],
    private readonly log: Logger,
    admits: () => boolean = () => true,
  ) {
    this.server.on('request', (request: IncomingMessage, response: ServerResponse) => {
      if (!admits()) return void response.destroy();
      const answered = this.answer(request, response).finally(() => {
        this.open.delete(response);
        this.lastActive = performance.now();
      });
      this.open.set(response, answered);
    });
  }

  /**
   * Binding elsewhere and renaming replaces a dead daemon's socket in one step. It also keeps Node
   * from unlinking `path` on close, by when the name may be a successor's.
   */
  async listen(path: string): Promise<void> {
    if (this.server.listening) this.server.close();
    const provisional = `${path}.${Math.random().toString(36).slice(2, 10)}`;
    await once(this.server.listen({ path: provisional, backlog: BACKLOG }), 'listening');
    await rename(provisional, path);
  }

  /** For how many milliseconds no request has been open. */
  get idleTime(): number {
    return this.open.size > 0 ? 0 : performance.now() - this.lastActive;
  }

  /** Hangs up on every client but those `spared`, and waits until their routes have let go. */
  async close(spared: ReadonlySet<ServerResponse> = new Set()): Promise<void> {
    this.server.close();
    const cut = [...this.open].filter(([response]) => !spared.has(response));
    for (const [response] of cut) response.destroy();
    await Promise.all(cut.map(([, answered]) => answered));
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const hangUp = new AbortController();
    setMaxListeners(0, hangUp.signal);
    response.once('close', () => hangUp.abort());
    const path = request.url?.split('?', 1)[0] ?? '';
    const route = this.routes.find((one) => one.path === path && one.method === request.method);
    try {
      if (route) await route.serve(request, response, hangUp.signal);
      else sendJson(response, 404, { error: noSuchRoute(request.method, path) });
    } catch (thrown) {
      if (response.destroyed || response.writableEnded) return;
      const error = asSemelError(thrown);
      if (error.code === 'internal') this.log.error({ err: thrown, path }, 'request failed');
      if (response.headersSent) response.end(`${JSON.stringify({ type: 'error', error })}\n`);
      else sendJson(response, exitCodeOf(error.code) <= 2 ? 400 : 500, { error });
    }
  }
}

function noSuchRoute(method: string | undefined, path: string): SemelError {
  return new SemelError('daemon', `the daemon does not know ${method ?? ''} ${path}`, {
    hint: 'It may be of another version: run `semel daemon stop` and try again.',
  });
}
