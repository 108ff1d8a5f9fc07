import * as v from 'valibot';
import type { ListEvent, ListRequest, VerifyEvent, VerifyResult } from '../../protocol/cache.js';
import type { Cache } from '../cache/cache.js';
import { describeFile, everyFile } from '../inventory/listing.js';
import { collectGarbage, verifyBlobs } from '../inventory/maintenance.js';
import { purge, purgeAll, setPinned } from '../inventory/purge.js';
import { find } from '../inventory/selection.js';
import { statisticsOf } from '../inventory/statistics.js';
import type { Row } from '../store/index/files.js';
import { eventRoute, jsonRoute, type Route } from './route.js';
import { absolutePath, flag, pattern } from './schemas.js';

const nothing = v.object({});
const targets = v.object({ targets: v.array(pattern), all: flag });
const room = v.object({
  directory: absolutePath,
  bytes: v.pipe(v.number(), v.minValue(0)),
  dryRun: flag,
});

export function cacheRoutes(cache: Cache): Route[] {
  const { store } = cache;
  return [
    eventRoute<ListRequest, ListEvent>(
      '/v1/cache/list',
      v.object({ glob: v.optional(pattern) }),
      async ({ glob }, events, signal) => {
        const send = (row: Row): Promise<void> =>
          events.send({ type: 'file', file: describeFile(cache, row) });
        if (glob === undefined) for await (const row of everyFile(store, signal)) await send(row);
        else for await (const { row } of find(cache, glob, signal)) await send(row);
        await events.send({ type: 'done' });
      },
    ),
    eventRoute<object, VerifyEvent>('/v1/cache/verify', nothing, async (_, events, signal) => {
      let result: VerifyResult = { checked: 0, bytes: 0, damaged: [] };
      for await (result of verifyBlobs(cache, signal)) {
        await events.send({
          type: 'progress',
          size: store.files.heldBytes,
          heldBytes: result.bytes,
        });
      }
      await events.send({ type: 'done', result });
    }),
    jsonRoute('/v1/cache/stats', nothing, () => statisticsOf(store)),
    jsonRoute('/v1/cache/gc', nothing, (_, signal) => collectGarbage(store, signal)),
    jsonRoute('/v1/cache/make-room', room, (body) => store.space.giveWay(body)),
    jsonRoute('/v1/cache/purge', targets, (body, signal) =>
      body.all ? purgeAll(cache, signal) : purge(cache, body.targets, signal),
    ),
    jsonRoute('/v1/cache/pin', targets, (body, signal) =>
      setPinned(cache, { ...body, pinned: true }, signal),
    ),
    jsonRoute('/v1/cache/unpin', targets, (body, signal) =>
      setPinned(cache, { ...body, pinned: false }, signal),
    ),
  ];
}
