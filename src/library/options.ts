import type { Writable } from 'node:stream';
import type { FileResult } from '../protocol/fetch.js';
import type { JobTotals } from '../protocol/jobs.js';

export interface ConnectOptions {
  /** By default as for the command line: `SEMEL_CACHE_DIR`, or else `~/.cache/semel`. */
  cacheDir?: string;
  /** Where config.toml may be. A daemon that is running already keeps its own. */
  configDir?: string;
  /** Hears what a command would print as a warning, but for those in a result's `warnings`. */
  onWarning?: (message: string) => void;
}

export type HeaderList = Record<string, string> | Iterable<readonly [string, string]>;

export interface Progress {
  /** Null until the server has said. */
  size: number | null;
  /** How much of it is here, from the cache or the network. */
  heldBytes: number;
  networkBytes: number;
}

/** The network flags of the command line. Proxies and authorities also come from the environment. */
export interface RequestOptions {
  /** Ends the call with the error `interrupted`. What has arrived is kept. */
  signal?: AbortSignal;
  /** Called up to ten times a second, and at the end. */
  onProgress?: (progress: Progress) => void;
  /** Ask the origin even if the cache has the answer. */
  refresh?: boolean;
  headers?: HeaderList;
  userAgent?: string;
  /** `user:password` */
  user?: string;
  netrc?: boolean;
  /** The path of a cookies.txt. */
  cookies?: string;
  /** Paths of more authorities, of a client certificate and of its key. */
  cacert?: string;
  cert?: string;
  key?: string;
  insecure?: boolean;
  /** In place of the environment's; empty for none. */
  proxy?: string;
  allowDowngrade?: boolean;
  /** Bytes a second. */
  limitRate?: number;
  connections?: number;
  /** False does not offer HTTP/2. */
  http2?: boolean;
  retries?: number;
  /** How long a server may be silent. */
  timeoutMs?: number;
}

export interface FileOptions extends RequestOptions {
  /** Use the cache alone, even if stale. */
  offline?: boolean;
  /** Use what is cached without asking, and fetch only the rest. */
  preferOffline?: boolean;
  /** Hash a cached file again before trusting it, as `fetch` always does. */
  verify?: boolean;
  /** Only find out the name, size and digest. */
  dryRun?: boolean;
  /** Prefer mirrors in these countries, as in `de,fr`. */
  location?: string;
  /** False neither asks for Metalinks nor follows mirror lists. */
  metalink?: boolean;
  /** False downloads a new version whole. */
  delta?: boolean;
  ignoreDigestHeaders?: boolean;
  /** Paths of public keys, one of which must have signed the file or its checksum list. */
  keyring?: string[];
}

export interface FetchOptions extends FileOptions {
  /** A path, or a stream, which is left open. Without it the file is named as by the command. */
  output?: string | Writable;
  /** The current directory by default. */
  directory?: string;
  /** In any spelling that `--checksum` takes. */
  checksum?: string;
  /** The path or URL of a checksum list that names the file. */
  sums?: string;
  /** The path or URL of a detached signature. */
  signature?: string;
  /** The path of an older version to take unchanged parts from. */
  seed?: string;
  /** Other URLs of the same file. */
  mirrors?: string[];
  /** Let a name that a server chose replace a file, and save a web page that came in a file's place. */
  force?: boolean;
  trustServerNames?: boolean;
}

export interface PrefetchFile {
  url: string | URL;
  checksum?: string;
  mirrors?: string[];
}

export interface PrefetchOptions extends FileOptions {
  /** Keep the files from eviction. */
  pin?: boolean;
  /** Files to download at once. Unless set, it follows each host's round trip. */
  jobs?: number;
}

export interface PrefetchResult {
  /** In the order given. One that failed has an `error`. */
  files: FileResult[];
  totals: JobTotals;
}

export interface LookupOptions {
  signal?: AbortSignal;
  /** With a URL: where would a redirect to it with this digest send a client? */
  digest?: string;
}

export interface RangesOptions extends RequestOptions {
  /** Gets the ranges, in order. Without it they only go into the cache. */
  output?: string | Writable;
}
