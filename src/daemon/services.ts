import type { Logger } from 'pino';
import type { DaemonFlags, ReloadResult } from '../protocol/daemon.js';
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
export function openServices({ log, cacheDir }: ServiceOptions): Promise<Services> {
  log.debug({ cacheDir }, 'opening');
  return Promise.resolve({
    routes: [],
    proxyAddress: null,
    isBusy: () => false,
    reload: () => Promise.resolve({ warnings: [] }),
    close: () => Promise.resolve(),
  });
}
