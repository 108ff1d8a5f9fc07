import { request, type Agent, type IncomingMessage } from 'node:http';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { messageOf, SemelError, systemCode, type ErrorReport } from '../errors.js';

/** The daemon is not there, or went away in the middle of its answer. */
export class ConnectionLost extends SemelError {
  /** Whether the daemon cannot have seen the request. */
  readonly refused: boolean;

  constructor(cause?: unknown) {
    const refused = ['ENOENT', 'ECONNREFUSED', 'EAGAIN'].includes(systemCode(cause) ?? '');
    const message = refused
      ? `cannot reach the daemon: ${messageOf(cause)}`
      : 'the daemon stopped before it had finished';
    const hint = 'Run the command again; what has arrived is kept. See also `semel daemon logs`.';
    super('daemon', message, { hint, cause });
    this.refused = refused;
  }
}

export function errorFrom({ code, message, hint }: ErrorReport): SemelError {
  return new SemelError(code, message, { hint });
}

/**
 * One request: a POST if it has a body, which is JSON unless it is a stream. Yields the bytes of a
 * successful answer. If that is read to its end, `agent` keeps the connection for the next.
 */
export async function* exchange(
  socketPath: string,
  path: string,
  body?: object,
  signal?: AbortSignal,
  agent?: Agent,
): AsyncGenerator<Buffer> {
  const socket = agent ? undefined : connect(socketPath);
  const outgoing = request({
    ...(socket ? { createConnection: () => socket } : { agent, socketPath }),
    // We are the one to close. Node ends a request with an empty write, which fails with EPIPE if a
    // quick daemon has answered and closed by then.
    headers: { Connection: 'keep-alive' },
    // Never used. Given a name, Node compiles its pattern for IPv6 addresses, which takes 3 ms.
    host: '127.0.0.1',
    path,
    method: body ? 'POST' : 'GET',
    signal,
  });
  let isFinished = false;
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      outgoing.on('response', resolve).on('error', reject);
      if (body instanceof Readable) body.pipe(outgoing);
      else outgoing.end(body && JSON.stringify(body));
    });
    if (response.statusCode === 200) yield* response;
    else throw errorFrom((await readJson<{ error: ErrorReport }>(response)).error);
    isFinished = true;
  } catch (error) {
    signal?.throwIfAborted();
    throw error instanceof SemelError ? error : new ConnectionLost(error);
  } finally {
    if (!isFinished) outgoing.destroy();
    socket?.destroy();
  }
}

/** The daemon is our own code behind our own socket, so its answers are not validated. */
export async function readJson<Result>(answer: AsyncIterable<Buffer>): Promise<Result> {
  const chunks: Buffer[] = [];
  for await (const chunk of answer) chunks.push(chunk);
  return JSON.parse(Buffer.concat(chunks).toString()) as Result;
}
