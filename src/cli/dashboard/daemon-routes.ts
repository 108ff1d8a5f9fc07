import type { IncomingMessage } from 'node:http';
import { ensureDaemon, findDaemon } from '../../client/connect.js';
import type { Directories } from '../../client/directories.js';
import { exchange, readJson } from '../../client/transport.js';
import { SemelError } from '../../errors.js';
import { readRequestBody } from '../../http/request-body.js';

const MAX_BODY_BYTES = 64 * 1024;

/** The token opens these alone. Others would let its holder download, or read the user's files. */
const PASSED_ON = new Set([
  '/v1/activity',
  '/v1/traffic',
  '/v1/cache/search',
  '/v1/cache/pin',
  '/v1/cache/unpin',
  '/v1/cache/purge',
]);

/**
 * Answers a POST of the page; undefined if there is no such route. Only `start` starts a daemon:
 * a page that polls must not bring back one that its user or systemd has just stopped.
 */
export async function askDaemon(
  directories: Directories,
  { path, request, signal }: { path: string; request: IncomingMessage; signal: AbortSignal },
): Promise<object | undefined> {
  if (path === '/v1/start') return { version: (await ensureDaemon(directories)).version };
  if (path !== '/v1/version' && !PASSED_ON.has(path)) return undefined;
  const body = await readBody(request);
  const daemon = await findDaemon(directories.cacheDir);
  if (!daemon) {
    const hint = 'The page carries on when it is back.';
    throw new SemelError('daemon', 'the daemon is not running', { hint });
  }
  if (path === '/v1/version') return { version: daemon.version, proxy: daemon.proxy };
  return readJson<object>(exchange(daemon.socket, path, body, signal));
}

async function readBody(request: IncomingMessage): Promise<object> {
  const bytes = await readRequestBody(request, MAX_BODY_BYTES);
  const body = bytes && tryParseJson(bytes.toString());
  if (typeof body === 'object' && body !== null) return body;
  throw new SemelError('usage', 'the request is too long, or is not JSON', {
    hint: `Send an object of at most ${MAX_BODY_BYTES} bytes.`,
  });
}

function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
