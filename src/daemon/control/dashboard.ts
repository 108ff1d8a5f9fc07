import * as v from 'valibot';
import { MAX_URL_LENGTH } from '../../http/url.js';
import { PERIODS } from '../../protocol/dashboard.js';
import type { Jobs } from '../batch/jobs.js';
import type { Cache } from '../cache/cache.js';
import { activityOf } from '../inventory/activity.js';
import { search } from '../inventory/search.js';
import { reportTraffic } from '../inventory/traffic.js';
import { jsonRoute, type Route } from './route.js';

const traffic = v.object({ period: v.picklist(PERIODS) });
const searched = v.object({ query: v.pipe(v.string(), v.maxLength(MAX_URL_LENGTH)) });

/** None of these holds the daemon up for longer in a larger cache. */
export function dashboardRoutes(cache: Cache, jobs: Jobs): Route[] {
  const { store } = cache;
  return [
    jsonRoute('/v1/traffic', traffic, ({ period }) =>
      reportTraffic(store, cache.settings(), period),
    ),
    jsonRoute('/v1/activity', v.object({}), () => activityOf(cache, jobs)),
    jsonRoute('/v1/cache/search', searched, ({ query }, signal) => search(store, query, signal)),
  ];
}
