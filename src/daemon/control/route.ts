import type { IncomingMessage, ServerResponse } from 'node:http';
import * as v from 'valibot';
import { messageOf, SemelError } from '../../errors.js';
import { readRequestBody } from '../../http/chunks.js';
import { EventWriter } from './event-writer.js';

/** A Metalink's piece hashes make the largest bodies. */
const MAX_BODY_BYTES = 32 * 1024 * 1024;

/** Write one by hand for plain text or a streamed upload. What `serve` throws is sent as the error. */
export interface Route {
  method: 'GET' | 'POST';
  path: string;
  /** `signal` fires when the client hangs up, the answer has ended or the daemon stops. */
  serve(
    request: IncomingMessage,
    response: ServerResponse,
    signal: AbortSignal,
  ): Promise<void> | void;
}

/** JSON in, JSON out. */
export function jsonRoute<Body>(
  path: string,
  schema: v.GenericSchema<unknown, Body>,
  handle: (body: Body, signal: AbortSignal) => Promise<object> | object,
): Route {
  return {
    method: 'POST',
    path,
    async serve(request, response, signal) {
      const body = await readBody(request, schema);
      sendJson(response, 200, await handle(body, signal));
    },
  };
}

/** JSON in, JSON lines out. The answer ends when `handle` returns. */
export function eventRoute<Body, Event extends { type: string }>(
  path: string,
  schema: v.GenericSchema<unknown, Body>,
  handle: (body: Body, events: EventWriter<Event>, signal: AbortSignal) => Promise<void>,
): Route {
  return {
    method: 'POST',
    path,
    async serve(request, response, signal) {
      const body = await readBody(request, schema);
      await answerWithEvents<Event>(response, signal, (events) => handle(body, events, signal));
    },
  };
}

export async function answerWithEvents<Event>(
  response: ServerResponse,
  signal: AbortSignal,
  send: (events: EventWriter<Event>) => Promise<void>,
): Promise<void> {
  const events = new EventWriter<Event>(response, signal);
  response.writeHead(200, { 'Content-Type': 'application/x-ndjson' });
  await send(events).finally(events.flush);
  response.end();
}

/** The lines of a body that goes on arriving while it is answered. */
export async function* readJsonLines(request: IncomingMessage): AsyncGenerator {
  const chunks: AsyncIterable<string> = request.setEncoding('utf8');
  let rest = '';
  for await (const chunk of chunks) {
    const lines = chunk.split('\n');
    lines[0] = rest + (lines[0] ?? '');
    rest = lines.pop() ?? '';
    if (rest.length > MAX_BODY_BYTES) throw badRequest(`a line is over ${MAX_BODY_BYTES} bytes`);
    for (const line of lines) yield parseJson(line);
  }
  if (rest.trim() !== '') yield parseJson(rest);
}

export function sendJson(response: ServerResponse, status: number, body: object): void {
  const text = `${JSON.stringify(body)}\n`;
  response.writeHead(status, {
    'Content-Type': 'application/json',
    'Content-Length': Buffer.byteLength(text),
  });
  response.end(text);
}

/** An empty body counts as `{}`. */
export async function readBody<Body>(
  request: IncomingMessage,
  schema: v.GenericSchema<unknown, Body>,
): Promise<Body> {
  const bytes = await readRequestBody(request, MAX_BODY_BYTES);
  if (!bytes) throw badRequest(`it is over ${MAX_BODY_BYTES} bytes`);
  return validated(schema, parseJson(bytes));
}

export function validated<Body>(schema: v.GenericSchema<unknown, Body>, value: unknown): Body {
  const result = v.safeParse(schema, value, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw badRequest(`${v.getDotPath(issue) ?? 'the body'}: ${issue.message}`);
}

function parseJson(bytes: Buffer | string): unknown {
  try {
    return bytes.length === 0 ? {} : JSON.parse(bytes.toString());
  } catch (error) {
    throw badRequest(`it is not JSON (${messageOf(error)})`);
  }
}

function badRequest(why: string): SemelError {
  return new SemelError('usage', `the daemon refused the request: ${why}`, {
    hint: 'If semel itself sent it, run `semel daemon stop` and try again.',
  });
}
