import type { Logger } from 'pino';
import type { DaemonFlags, ReloadResult } from '../protocol/daemon.js';
import { loadSettings } from './config/load.js';
import type { Settings } from './config/settings.js';
import { nginxRoutes } from './control/nginx.js';
import type { Route } from './control/route.js';

export interface ServiceOptions {
  cacheDir: string;
  configDir: string;
  flags: DaemonFlags;
  log: Logger;
}

/** Everything that the daemon does, apart from starting and stopping. */
export interface Services {
  routes: Route[];
  /** `host:port`, as bound. */
  proxyAddress: string | null;
  /** Whether something other than a control request needs the daemon to stay. */
  isBusy(): boolean;
  reload(): Promise<ReloadResult>;
  close(): Promise<void>;
}

/** The composition root. */
export async function openServices({ log, configDir, flags }: ServiceOptions): Promise<Services> {
  async function load(): Promise<Settings> {
    const loaded = await loadSettings(configDir, flags);
    for (const warning of loaded.warnings) log.warn(warning);
    return loaded;
  }

  let settings = await load();
  return {
    routes: nginxRoutes(() => settings),
    proxyAddress: null,
    isBusy: () => false,
    async reload() {
      settings = await load();
      return { warnings: settings.warnings };
    },
    close: () => Promise.resolve(),
  };
}
