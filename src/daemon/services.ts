import type { Logger } from 'pino';
import { thisBuild } from '../protocol/build.js';
import type { DaemonFlags, ReloadRequest, ReloadResult } from '../protocol/daemon.js';
import type { NetworkSettings } from '../protocol/fetch.js';
import { Jobs } from './batch/jobs.js';
import { Cache } from './cache/cache.js';
import { authorityRoute } from './control/daemon.js';
import { Repositories } from './repository/repositories.js';
import { loadSettings } from './config/load.js';
import { forTemporaryCache, type Settings } from './config/settings.js';
import { cacheRoutes } from './control/cache.js';
import { dashboardRoutes } from './control/dashboard.js';
import { batchRoute, fetchRoute } from './control/fetch.js';
import { jobRoutes } from './control/jobs.js';
import { addRoute, lookupRoute } from './control/lookup.js';
import { metricsOf, metricsRoutes } from './control/metrics.js';
import { nginxRoutes } from './control/nginx.js';
import { rangesRoute } from './control/ranges.js';
import { repositoryRoute } from './control/repository.js';
import type { Route } from './control/route.js';
import { runRoutes } from './control/run.js';
import { sharedRoutes } from './control/shared.js';
import { traceRoutes } from './control/trace.js';
import { startHousekeeping } from './housekeeping.js';
import { Runs } from './proxy/run/runs.js';
import { ProxyServer, type ProxyOptions } from './proxy/server.js';
import { SharedTier } from './shared/tier.js';
import { Store } from './store/store.js';
import { Upstream } from './upstream/upstream.js';

export interface ServiceOptions {
  cacheDir: string;
  configDir: string;
  flags: DaemonFlags;
  /** Of the command that started the daemon. */
  network?: NetworkSettings;
  /** The cache serves one command, beside the user's own. */
  temporary?: boolean;
  log: Logger;
  /** The time by which freshness and idleness are judged. */
  now?: () => number;
  proxy?: ProxyOptions;
}

/** Everything that the daemon does, apart from starting and stopping. */
export interface Services {
  routes: Route[];
  /** Those in force. */
  flags: DaemonFlags;
  /** `host:port`, as bound. */
  proxyAddress: string | null;
  /** Whether something other than a control request needs the daemon to stay. */
  isBusy(): boolean;
  reload(request?: ReloadRequest): Promise<ReloadResult>;
  close(): Promise<void>;
}

/** The composition root. */
export async function openServices(options: ServiceOptions): Promise<Services> {
  const { cacheDir, configDir, log, now = Date.now } = options;
  let { flags, network = {} } = options;
  const load = async (): Promise<Settings> => {
    const loaded = await loadSettings(configDir, flags);
    for (const warning of loaded.warnings) log.warn(warning);
    if (options.temporary) return forTemporaryCache(loaded);
    return { ...loaded, proxy: { ...loaded.proxy, shared: network.shared } };
  };
  let current = await load();
  const settings = (): Settings => current;

  const store = new Store({
    cacheDir,
    settings: () => current.cache,
    now,
    warn: (message) => log.warn(message),
  });
  const upstream = new Upstream({ settings, userAgent: `semel/${thisBuild().version}`, now });
  const tier = new SharedTier({ store, upstream, settings, log });
  const repositories = new Repositories(store, upstream.hosts, settings, log);
  const cache = new Cache(store, upstream, tier, repositories, settings, now);
  const metrics = (): string => metricsOf(cache, proxy, tier);
  const proxy = new ProxyServer(cache, { ...options.proxy, cacheDir, log, metrics });
  const configureProxy = async (next: Settings): Promise<string[]> => {
    const warnings = await proxy.configure(next);
    for (const warning of warnings) log.warn(warning);
    return warnings;
  };
  await configureProxy(current).catch(async (error: unknown) => {
    await repositories.close();
    store.close();
    throw error;
  });
  await tier.resumeUploads(network);
  const jobs = new Jobs(cache, repositories, log);
  const stopHousekeeping = startHousekeeping(store, log);

  return {
    routes: [
      fetchRoute(cache, log),
      batchRoute(cache, log),
      rangesRoute(cache, log),
      lookupRoute(cache, tier),
      addRoute(store),
      ...jobRoutes(jobs, tier),
      repositoryRoute(cache, repositories),
      ...cacheRoutes(cache),
      ...dashboardRoutes(cache, jobs, proxy.authority),
      ...traceRoutes(upstream),
      ...sharedRoutes(tier, store),
      ...nginxRoutes(settings),
      ...runRoutes(new Runs(cache, proxy.record, log)),
      authorityRoute(proxy.authority, settings),
      ...metricsRoutes(cache, proxy, tier),
    ],
    get flags() {
      return flags;
    },
    get proxyAddress() {
      return proxy.address;
    },
    isBusy: () =>
      proxy.address !== null ||
      jobs.isBusy ||
      tier.isBusy ||
      repositories.isBusy ||
      cache.inFlight.count > 0,
    async reload(request) {
      network = request?.network ?? network;
      flags = { ...flags, trustPaths: request?.network?.trustPaths ?? flags.trustPaths };
      const next = await load();
      const warnings = await configureProxy(next);
      current = next;
      store.space.enforce();
      return {
        warnings: [...current.warnings, ...warnings, ...(await tier.resumeUploads(network))],
      };
    },
    async close() {
      stopHousekeeping();
      await jobs.close();
      await proxy.close();
      await Promise.all([repositories.close(), cache.close()]);
      await tier.close();
      upstream.close();
      store.close();
    },
  };
}
