import type { ErrorReport } from '../errors.js';
import type { NetworkSettings } from './fetch.js';

/** The options of `daemon start` and `daemon run`. They outrank config.toml's defaults. */
export interface DaemonFlags {
  listen?: string;
  /** An absolute path. */
  cacert?: string;
  /** Not a flag: what `SSL_CERT_FILE` and its like named for `daemon run`, or the last `daemon start` that had any. */
  trustPaths?: string[];
  psCachekey?: boolean;
  considerIms?: boolean;
  verifyCacheability?: boolean;
  cacheCompleteResponses?: boolean;
}

/** Which code is running. `builtAt` tells apart two builds of one version. */
export interface Build {
  version: string;
  builtAt: number;
}

/** `GET /v1/version`. Every version reads every other's answer, so fields may only be added. */
export interface DaemonInfo extends Build {
  pid: number;
  socket: string;
  proxy: string | null;
  configDir: string;
  flags: DaemonFlags;
  foreground: boolean;
  startedAt: number;
  /** The daemons whose work this one took over. */
  predecessors: number[];
}

/** `POST /v1/stop`, likewise frozen. It is answered once the cache directory is free. */
export interface StopRequest {
  /** Stop only if this is the daemon meant; a racing command may have replaced it already. */
  pid?: number;
  /** Another daemon follows, and should carry on with this one's flags. */
  handOver?: boolean;
}

/** `POST /v1/reload` */
export interface ReloadRequest {
  /** Replaces the network settings that the daemon was launched with. */
  network?: NetworkSettings;
}

export interface ReloadResult {
  warnings: string[];
}

/** `POST /v1/ca`, with `{renew: true}` for a new key. */
export interface AuthorityResult {
  /** In PEM. */
  certificate: string;
  /** SHA-256, as browsers show it. */
  fingerprint: string;
  /** Its name constraints. */
  hosts: string[];
  expiresAt: string;
  keyFile: string;
  /** This request had it issued. */
  isNew: boolean;
}

/** What a new daemon is told. */
export interface Launch {
  cacheDir: string;
  configDir: string;
  flags: DaemonFlags;
  foreground: boolean;
  idleExitMs: number;
  /** The starting command's settings. They serve only to reach the shared tier for proxy clients and queued uploads. */
  network?: NetworkSettings;
  /** It serves one command: it has no proxy and no volumes, and removes its directory as it exits. */
  temporary?: boolean;
}

/** What it answers. `taken` means that another daemon serves the directory. */
export type LaunchOutcome =
  { type: 'ready'; info: DaemonInfo } | { type: 'taken' } | { type: 'failed'; error: ErrorReport };

/** The exports of the daemon's bundle. Once it is ready, the daemon decides when the process ends. */
export interface DaemonModule {
  startDaemon: (launch: Launch) => Promise<LaunchOutcome>;
}
