import type { Logger } from 'pino';
import * as v from 'valibot';
import { asSemelError } from '../../errors.js';
import { redactUrl } from '../../http/url.js';
import type { FetchEvent, FetchRequest } from '../../protocol/fetch.js';
import type { Cache } from '../cache/cache.js';
import { sourcesIn } from '../cache/file-request.js';
import { isMissing } from '../claims/repository/missing.js';
import { FileDelivery } from './file-delivery.js';
import { eventRoute, type Route } from './route.js';
import { absolutePath, fetchOptionsSchema, fileSpecSchema } from './schemas.js';

const schema = v.partial(
  v.object({
    ...fileSpecSchema.entries,
    ...fetchOptionsSchema.entries,
    localCopy: absolutePath,
    resume: v.boolean(),
    save: v.partial(v.object({ name: v.string(), force: v.boolean() })),
    deliver: v.picklist(['none', 'stream', 'file']),
  }),
);

export function fetchRoute(cache: Cache, log: Logger): Route {
  return eventRoute<FetchRequest, FetchEvent>('/v1/fetch', schema, async (wish, events, signal) => {
    const delivery = new FileDelivery(cache, wish, events, signal);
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
  });
}
