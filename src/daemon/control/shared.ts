import * as v from 'valibot';
import { SemelError } from '../../errors.js';
import type { PushEvent, PushRequest } from '../../protocol/push.js';
import { filesMatching } from '../inventory/selection.js';
import { push } from '../shared/push.js';
import type { SharedTier } from '../shared/tier.js';
import type { Store } from '../store/store.js';
import { eventRoute, jsonRoute, type Route } from './route.js';
import { flag, networkSchema, pattern } from './schemas.js';

const network = v.optional(networkSchema);
const pushSchema = v.object({
  network,
  glob: v.optional(pattern),
  pending: flag,
});

const NOTHING = { uploadedFiles: 0, uploadedBytes: 0, presentFiles: 0, withheldFiles: 0 };

export function sharedRoutes(tier: SharedTier, store: Store): Route[] {
  return [
    jsonRoute('/v1/shared/status', v.object({ network }), async (request) => {
      await tier.prepare(request.network ?? {});
      const bucket = tier.usableBucket(request.network ?? {}, () => undefined) ?? tier.latestBucket;
      return { shared: bucket ? tier.statusOf(bucket) : null };
    }),
    eventRoute<PushRequest, PushEvent>(
      '/v1/cache/push',
      pushSchema,
      async (request, events, signal) => {
        await Promise.all([tier.prepare(request.network ?? {}), tier.prepared()]);
        const bucket = tier.bucketFor(request.network ?? {});
        const queue = bucket && tier.queueFor(bucket);
        if (!queue && !request.pending) throw bucket ? readOnly(bucket.name) : noTier();
        if (!queue) return events.send({ type: 'done', result: { url: null, ...NOTHING } });
        const files = request.pending ? [] : filesMatching(store, request.glob, signal);
        for await (const event of push(store, queue, files, signal)) await events.send(event);
      },
    ),
  ];
}

function noTier(): SemelError {
  return new SemelError('bad-config', 'there is no shared tier to push to', {
    hint: 'Set SEMEL_SHARED=s3://BUCKET/PREFIX, or url under [shared] in config.toml.',
  });
}

function readOnly(name: string): SemelError {
  return new SemelError('bad-config', `this machine only reads the shared tier ${name}`, {
    hint: 'Writing takes a login, and SEMEL_SHARED_WRITE=1 or write = true under [shared].',
  });
}
