import type { Digest } from '../formats/description.js';
import type { NetworkSettings } from './fetch.js';

/** In PEM. */
export interface KeyAndCertificate {
  key: string;
  certificate: string;
}

/** All that a command is told of its run, and that another daemon needs to carry the run on. */
export interface RunPort {
  /** On 127.0.0.1. */
  port: number;
  /** The proxy password, which also names the run. */
  password: string;
  authority: KeyAndCertificate;
}

export const RUN_USER = 'semel';

/**
 * The link-local and metadata hosts, which give a machine its credentials and must not go through
 * the cache. Many clients match only whole addresses, so the known ones are spelled out. An IPv6
 * network or brackets would crash Python's httpx, so fe80::/10 is left to the run's port.
 */
export const NO_PROXY = [
  '169.254.0.0/16',
  '169.254.169.254',
  '169.254.170.2',
  '169.254.170.23',
  '100.100.100.200',
  'fd00:ec2::254',
  'fd00:ec2::23',
  'fd20:ce::254',
  'metadata.google.internal',
  'metadata.goog',
].join(',');

/** A host that is tunnelled although the user did not ask for it. */
export interface Undecrypted {
  /** As in `no_proxy`. */
  host: string;
  reason: string;
  hint?: string;
}

/** `POST /v1/run` opens a port, which stays open until `/v1/run/end` or until the caller hangs up. */
export interface RunRequest {
  network?: NetworkSettings;
  /** Hosts that are not decrypted, as in `no_proxy`. */
  tunnel?: string[];
  undecrypted?: Undecrypted[];
  /** The authorities that all its clients trust, in PEM. A server that has none of them is tunnelled. */
  authorities?: string;
  offline?: boolean;
  preferOffline?: boolean;
  /** The password of the run that this one is inside, which is told of its requests too. */
  inside?: string;
  /** `/v1/run/locks` will follow, and requests wait for it. */
  hasLocks?: boolean;
  /** Carries on a run that has lost its daemon. */
  resume?: RunPort;
}

/** What the lock files of a run say. */
export interface RunLocks {
  /** `release` is as `releaseName` spells it. */
  files: (Digest & { url?: string; release?: string })[];
  /** The origins of the user's npm registries, which stand in for those in a lock file's URLs. */
  registries: string[];
}

/** `POST /v1/run/locks` */
export interface RunLocksRequest extends RunLocks {
  password: string;
}

/** `POST /v1/run/end` */
export interface EndRunRequest {
  password: string;
}

export interface RunBytes {
  networkBytes: number;
  sharedBytes: number;
  savedBytes: number;
  tunnelledBytes: number;
}

export type RunEvent =
  /** Only after `resume`: the daemon is waiting for the caller to close the port. */
  | { type: 'port-in-use' }
  | ({ type: 'ready' } & RunPort)
  | ({ type: 'request'; host: string } & RunBytes)
  | { type: 'warning'; message: string; hint?: string }
  | { type: 'done' };

/** What `--report` writes. */
export interface RunReport extends RunBytes {
  requests: number;
  hosts: ({ host: string } & RunBytes)[];
}
