import * as v from 'valibot';
import type { EndRunRequest, RunEvent, RunLocksRequest, RunRequest } from '../../protocol/run.js';
import type { Runs } from '../proxy/run/runs.js';
import { eventRoute, jsonRoute, type Route } from './route.js';
import { digestSchema, networkSchema, text } from './schemas.js';

const runSchema = v.partial(
  v.object({
    network: networkSchema,
    tunnel: v.array(v.string()),
    undecrypted: v.array(
      v.object({ host: v.string(), reason: v.string(), hint: v.optional(v.string()) }),
    ),
    authorities: v.string(),
    offline: v.boolean(),
    preferOffline: v.boolean(),
    hasLocks: v.boolean(),
    inside: v.string(),
    resume: v.object({
      port: v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(65_535)),
      password: v.pipe(v.string(), v.minLength(32)),
      authority: v.object({ key: v.string(), certificate: v.string() }),
    }),
  }),
);

const locksSchema = v.object({
  password: v.string(),
  files: v.array(v.intersect([digestSchema, v.object({ url: text, release: text })])),
  registries: v.array(v.string()),
});

export function runRoutes(runs: Runs): Route[] {
  return [
    eventRoute<RunRequest, RunEvent>('/v1/run', runSchema, async (request, events, signal) => {
      await runs.serve(request, (event) => void events.send(event), signal);
      await events.send({ type: 'done' });
    }),
    jsonRoute<RunLocksRequest>('/v1/run/locks', locksSchema, (request) => {
      runs.addLocks(request);
      return {};
    }),
    jsonRoute<EndRunRequest>('/v1/run/end', v.object({ password: v.string() }), ({ password }) => {
      runs.end(password);
      return {};
    }),
  ];
}
