import type { IncomingMessage, ServerResponse } from 'node:http';
import * as v from 'valibot';
import { messageOf, SemelError } from '../../errors.js';
import { readRequestBody } from '../../http/request-body.js';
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
      response.writeHead(200, { 'Content-Type': 'application/x-ndjson' });
      await handle(body, new EventWriter(response, signal), signal);
      response.end();
    },
  };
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
  const result = v.safeParse(schema, parseJson(bytes), { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw badRequest(`${v.getDotPath(issue) ?? 'the body'}: ${issue.message}`);
}

function parseJson(bytes: Buffer): unknown {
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
