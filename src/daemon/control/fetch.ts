import { once } from 'node:events';
import type { Logger } from 'pino';
import * as v from 'valibot';
import { asSemelError } from '../../errors.js';
import { redactUrl } from '../../http/url.js';
import type { BatchEvent, FetchEvent, FetchRequest } from '../../protocol/fetch.js';
import { Queue } from '../batch/queue.js';
import type { Cache } from '../cache/cache.js';
import { sourcesIn } from '../cache/file-request.js';
import { isMissing } from '../repository/missing.js';
import type { Events, EventWriter } from './event-writer.js';
import { FileDelivery, type FileClient } from './file-delivery.js';
import { answerWithEvents, eventRoute, readJsonLines, validated, type Route } from './route.js';
import {
  absolutePath,
  concurrency,
  count,
  fetchOptionsSchema,
  fileSpecSchema,
  flag,
} from './schemas.js';

const fetchSchema = v.partial(
  v.object({
    ...fileSpecSchema.entries,
    ...fetchOptionsSchema.entries,
    localCopy: absolutePath,
    seed: absolutePath,
    resume: v.boolean(),
    keptElsewhere: v.boolean(),
    save: v.partial(v.object({ name: v.string(), force: v.boolean() })),
    deliver: v.picklist(['none', 'stream', 'file']),
  }),
);
const openingSchema = v.object({ shared: fetchSchema, jobs: concurrency, isEager: flag });
const lineSchema = v.object({ id: count, file: v.optional(v.unknown()) });

/** One file for one request. A `blob` stays leased until the client hangs up. */
export function fetchRoute(cache: Cache, log: Logger): Route {
  return eventRoute<FetchRequest, FetchEvent>('/v1/fetch', fetchSchema, (asked, events, signal) => {
    const released = async (): Promise<unknown> => signal.aborted || once(signal, 'abort');
    return fetchFile(cache, log, asked, { events, signal, released });
  });
}

/** Any number of files for one request, a few at a time. The answer ends once the request body and every file have ended. */
export function batchRoute(cache: Cache, log: Logger): Route {
  return {
    method: 'POST',
    path: '/v1/batch',
    async serve(request, response, hangUp) {
      const lines = readJsonLines(request);
      const { shared, jobs, isEager } = validated(openingSchema, (await lines.next()).value);
      const queue = new Queue(cache.upstream.hosts, jobs);
      const files = new Map<number, { end: () => void; ended: Promise<void> }>();
      const endAll = (): void => files.forEach(({ end }) => end());
      hangUp.addEventListener('abort', endAll);

      const start = (id: number, file: unknown, writer: EventWriter<BatchEvent>): void => {
        const cancel = new AbortController();
        const events: Events<FetchEvent> = {
          send: (event) => writer.send({ id, ...event }),
          sendData: (bytes) =>
            writer.sendData(bytes, id).then(() => cancel.signal.throwIfAborted()),
        };
        let release: (() => void) | undefined;
        const released = async (): Promise<unknown> =>
          cancel.signal.aborted || new Promise<void>((resolve) => (release = resolve));
        const fetchInTurn = async (): Promise<void> => {
          const asked = Object.assign({}, shared, validated(fetchSchema, file));
          const turn = await queue.turn(asked);
          try {
            if (cancel.signal.aborted) return;
            void events.send({ type: 'started' });
            await fetchFile(cache, log, asked, {
              events,
              signal: cancel.signal,
              released,
              onReceived: isEager ? undefined : turn.received,
            });
          } finally {
            turn.end();
          }
        };
        const ended = fetchInTurn()
          .catch((error: unknown) =>
            events.send({ type: 'error', error: asSemelError(error).toJSON() }),
          )
          .finally(() => files.delete(id));
        files.set(id, { end: () => (release ? release() : cancel.abort()), ended });
      };

      await answerWithEvents<BatchEvent>(response, hangUp, async (writer) => {
        try {
          for await (const line of lines) {
            const { id, file } = validated(lineSchema, line);
            if (file === undefined) files.get(id)?.end();
            else if (!files.has(id) && !hangUp.aborted) start(id, file, writer);
          }
        } catch (error) {
          endAll();
          throw error;
        } finally {
          await Promise.all([...files.values()].map(({ ended }) => ended));
        }
      });
    },
  };
}

async function fetchFile(
  cache: Cache,
  log: Logger,
  asked: FetchRequest,
  client: FileClient,
): Promise<void> {
  const { events, signal } = client;
  const delivery = new FileDelivery(cache, asked, client);
  const { request } = delivery;
  const url = redactUrl(request.sources[0]?.href ?? '');
  try {
    const result = await delivery.run();
    if (!result) return;
    const { status, networkBytes, sharedBytes, warnings } = result;
    log.info({ url, status, networkBytes, sharedBytes, warnings }, result.reason);
    if (!delivery.isReported) await events.send({ type: 'done', result });
  } catch (thrown) {
    if (signal.aborted) return;
    const error = asSemelError(thrown);
    const { statistics } = request;
    const trace = error.code === 'internal' && { err: thrown };
    log.warn({ url, status: 'failed', code: error.code, ...trace }, error.message);
    await events.send({
      type: 'error',
      error: error.toJSON(),
      networkBytes: statistics.networkBytes,
      sharedBytes: statistics.sharedBytes,
      sources: sourcesIn(statistics),
      ...(isMissing(thrown) && { missing: true }),
    });
  }
}
