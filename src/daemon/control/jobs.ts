import * as v from 'valibot';
import { isErrorCode, type ErrorCode } from '../../errors.js';
import type { WatchEvent, WatchRequest } from '../../protocol/jobs.js';
import type { Jobs } from '../batch/jobs.js';
import type { SharedTier } from '../shared/tier.js';
import { eventRoute, jsonRoute, type Route } from './route.js';
import {
  concurrency,
  count,
  fetchOptionsSchema,
  fileSpecSchema,
  flag,
  networkSchema,
  pattern,
  repositoryEntries,
} from './schemas.js';

const job = v.string();

const options = v.object({
  request: fetchOptionsSchema,
  concurrency,
  include: v.array(pattern),
  exclude: v.array(pattern),
});

const input = v.variant('type', [
  v.object({
    type: v.literal('file'),
    spec: fileSpecSchema,
    headers: networkSchema.entries.headers,
    identity: v.optional(v.string()),
    local: flag,
  }),
  v.object({ type: v.literal('repository'), ...repositoryEntries }),
  v.object({
    type: v.literal('problem'),
    error: v.object({
      code: v.custom<ErrorCode>(isErrorCode),
      message: v.string(),
      hint: v.string(),
    }),
  }),
]);

const create = v.object({ job, label: v.string(), detached: v.boolean(), options });
const add = v.object({ job, batch: count, inputs: v.array(input), last: v.boolean() });
const watch = v.object({ job, owner: flag });
const results = v.object({ job, after: count, troubled: v.boolean() });

export function jobRoutes(jobs: Jobs, tier: SharedTier): Route[] {
  return [
    jsonRoute('/v1/jobs/create', create, async ({ options, ...rest }) => {
      // A job's options are written to the index.
      const request = {
        ...options.request,
        network: await tier.withoutLogin(options.request.network),
      };
      return jobs.create({ ...rest, options: { ...options, request } });
    }),
    jsonRoute('/v1/jobs/add', add, (request) => jobs.add(request)),
    eventRoute<WatchRequest, WatchEvent>(
      '/v1/jobs/watch',
      watch,
      async (request, events, signal) => {
        for await (const event of jobs.watch(request, signal)) await events.send(event);
      },
    ),
    jsonRoute('/v1/jobs/results', results, (request) => jobs.results(request)),
    jsonRoute('/v1/jobs/cancel', v.object({ job }), (request) => jobs.cancel(request.job)),
    jsonRoute('/v1/jobs/list', v.object({}), () => ({ jobs: jobs.list() })),
  ];
}
