import * as v from 'valibot';
import { MAX_URL_LENGTH, type HttpUrl } from '../../http/url.js';
import { PERIODS } from '../../protocol/dashboard.js';
import type { Jobs } from '../batch/jobs.js';
import type { Cache } from '../cache/cache.js';
import { activityOf, failuresOf } from '../inventory/activity.js';
import { search } from '../inventory/selection.js';
import { reportTraffic } from '../inventory/traffic.js';
import { certifiedName } from '../proxy/tls/handshake.js';
import type { StoredAuthority } from '../proxy/tls/stored-authority.js';
import { jsonRoute, type Route } from './route.js';

const traffic = v.object({ period: v.picklist(PERIODS) });
const searched = v.object({ query: v.pipe(v.string(), v.maxLength(MAX_URL_LENGTH)) });

/** None of these holds the daemon up for longer in a larger cache. */
export function dashboardRoutes(cache: Cache, jobs: Jobs, authority: StoredAuthority): Route[] {
  const { store } = cache;
  const isCertified = (url: HttpUrl): boolean => authority.for(certifiedName(url)) !== undefined;
  return [
    jsonRoute('/v1/traffic', traffic, ({ period }) =>
      reportTraffic(store, { settings: cache.settings(), isCertified }, period),
    ),
    jsonRoute('/v1/activity', v.object({}), () => activityOf(cache, jobs)),
    jsonRoute('/v1/activity/failures', v.object({ job: v.string() }), ({ job }) =>
      failuresOf(jobs, job),
    ),
    jsonRoute('/v1/cache/search', searched, ({ query }, signal) => search(cache, query, signal)),
  ];
}
