import type { ErrorReport } from '../errors.js';
import type { SavedCookie } from '../formats/cookie-file.js';
import type { Alternate, Claim, FileDescription, Mirror, Pieces } from '../formats/description.js';
import type { Fields } from '../http/fields.js';
import type { Keyring } from '../signatures/keyring.js';
import type { SharedSettings } from './shared.js';

/** PEM. The key is not encrypted. */
export interface ClientCertificate {
  cert: string;
  key: string;
}

/** The most connections to one server for one file, as in aria2c. */
export const MAX_CONNECTIONS = 16;

/** How many files download at once from a near or unknown host, and the most from any host. */
export const DEFAULT_JOBS = 8;
export const MAX_JOBS = 256;

/** How to reach the network. It travels with each request: the daemon keeps none of its own. */
export interface NetworkSettings {
  /** `-H` lines, sent only to the origins of URLs that the user gave. */
  headers?: Fields;
  /** `--user`, as `user:password`; scoped like `headers`. */
  user?: string;
  /** Logins from netrc. One without `host` is the default, scoped like `headers`. */
  netrc?: { host?: string; login: string; password: string }[];
  /** From a cookie file. Each goes to the hosts that it names. */
  cookies?: SavedCookie[];
  /** Scoped like `headers`. */
  clientCertificate?: ClientCertificate;
  /** PEM certificates to trust beside the system's and Node's own. */
  ca?: string;
  /** Absolute paths of files and directories with more of them. */
  trustPaths?: string[];
  /** No certificate is checked. */
  insecure?: boolean;
  /** For each scheme, the URL of an HTTP, HTTPS or SOCKS proxy. */
  proxies?: { http?: string; https?: string; noProxy?: string };
  /** Follow a redirect from https to http even when no digest will verify the bytes. */
  allowDowngrade?: boolean;
  /** Bytes a second, shared by all requests that name the same `group`. */
  limitRate?: { bytesPerSecond: number; group: string };
  retries?: number;
  /** The same in all requests of one command. */
  batch?: string;
  /** The most to one server for one file. */
  connections?: number;
  /** False does not offer HTTP/2. */
  http2?: boolean;
  /** False downloads a new version whole. */
  delta?: boolean;
  idleTimeoutMs?: number;
  shared?: SharedSettings;
  /** Requests and their answers are reported to whoever follows this at `/v1/trace`. */
  traceId?: string;
}

/** One file: where it is, and what is known of it. */
export interface FileSpec {
  /** Absent for a file of a Metalink, which has only mirrors. */
  url?: string;
  /** Further URLs of the same file that the user gave. */
  userMirrors?: string[];
  /** Mirrors that a document listed. They never get the user's credentials. */
  mirrors?: Mirror[];
  /** The name that a document gave it. */
  name?: string;
  claims?: Claim[];
  size?: number;
  pieces?: Pieces;
  alternates?: Alternate[];
  /** It took credentials to learn of this file, so proxy clients may not have it. */
  private?: boolean;
  /** The absolute path of the zsync control file that describes it. */
  zsync?: string;
  /** The text of a Metalink's `<signature>`. */
  metalinkSignature?: string;
  /** Who signed the list or index that `claims` are from. The file then needs no signature of its own. */
  signedBy?: string;
}

/** With a keyring, a file is refused unless one of its keys has signed it. */
export interface Signing {
  keyring?: Keyring;
  /** `--signature`, in base64. No other is then looked for. */
  signature?: string;
}

/** `POST /v1/fetch` */
export interface FetchRequest extends FileSpec, Signing {
  network?: NetworkSettings;
  /** Prefer mirrors in this country. */
  location?: string;
  /** False neither offers the Metalink types nor follows mirror lists. */
  metalink?: boolean;
  offline?: boolean;
  /** Use what is cached without asking, and fetch only the rest. */
  preferOffline?: boolean;
  refresh?: boolean;
  /** Ignore the digests that a server's headers announce. */
  ignoreDigestHeaders?: boolean;
  verify?: boolean;
  /** Learn name, size, digest and mirrors, but transfer no payload. */
  dryRun?: boolean;
  pin?: boolean;
  /** The client keeps the file for good, so the cache evicts its own copy before any other. */
  keptElsewhere?: boolean;
  /** An absolute path that may already hold the file. If it has the claimed digest, it is cached instead. */
  localCopy?: string;
  /** The absolute path of an older version to take unchanged parts from. */
  seed?: string;
  /** `-c`: carry on from `localCopy`, or from held bytes without a strong validator, if an overlap matches. */
  resume?: boolean;
  /**
   * The body is wanted as a user's file: a coding that was not asked for is undone, and a web page in
   * the file's place fails. `name` is one that the user gave it. `force` takes a page too, and a body
   * that does not decode.
   */
  save?: { name?: string; force?: boolean };
  /**
   * `none` (the default) only fills the cache. `stream` sends `data` events while the file arrives.
   * `file` waits for the verified blob, then sends `blob` and leases it until the client hangs up;
   * a blob that is small, or not one plain file, is sent as `data` events instead.
   */
  deliver?: 'none' | 'stream' | 'file';
}

export type CacheStatus = 'downloaded' | 'hit' | 'digest-hit' | 'revalidated' | 'stale';

/** Starts the reason of a file that came by another request's download. */
export const JOINED_TRANSFER = 'joined a transfer';

/** One item of `fetch --json`. The CLI decides `name` and `path`. */
export interface FileResult {
  url: string | null;
  name: string | null;
  path: string | null;
  size: number | null;
  sha256: string | null;
  status: CacheStatus | 'planned' | 'failed';
  reason: string;
  verified: boolean;
  /** With a keyring: the primary key's fingerprint, or minisign's key ID. */
  signedBy?: string;
  networkBytes: number;
  /** From the shared tier. They are not among `networkBytes`. */
  sharedBytes: number;
  /** Taken from an older version, which `reusedFrom` names. */
  reusedBytes: number;
  reusedFrom?: string;
  sources: { url: string; bytes: number }[];
  warnings: string[];
  error?: ErrorReport;
}

/** The first `bytes` of a file that is still arriving. They are unverified until a blob has their `edition`. */
export interface Draft {
  path: string;
  bytes: number;
  edition: string;
}

/** A failure that is being waited out. */
export interface RetryNotice {
  reason: string;
  /** How many failures there have been in a row. */
  count: number;
  /** Until the next try. */
  seconds: number;
}

/** What a file took from an older version. */
export interface Reuse {
  bytes: number;
  from: string;
}

/** How far an older version has been searched for the file's blocks. */
export interface ScanProgress {
  name: string;
  bytes: number;
  size: number;
}

export interface LeasedBlob {
  path: string;
  edition?: string;
}

/** The lines of the answer. It ends with `done`, `metalink` or `error`. */
export type FetchEvent =
  /** In a batch: its turn has come. */
  | { type: 'started' }
  /** Sent before the transfer. `name` is a safe relative path that a Metalink or `Content-Disposition` chose. */
  | {
      type: 'found';
      name: string | null;
      size: number | null;
      sha256: string | null;
      /** The last segment of the last redirect's URL. */
      finalName?: string | null;
      /** The server's `Last-Modified`, in milliseconds. */
      modifiedAt?: number;
    }
  | {
      type: 'progress';
      size: number | null;
      heldBytes: number;
      networkBytes: number;
      sharedBytes: number;
      draft?: Draft;
      retry?: RetryNotice;
      scan?: ScanProgress;
    }
  /** `length` raw bytes follow the line. */
  | { type: 'data'; length: number }
  /** Copy the file from here; `done` follows at once. */
  | ({ type: 'blob' } & LeasedBlob)
  | { type: 'done'; result: FileResult }
  /** The URL is a Metalink of several files: fetch each of them. */
  | { type: 'metalink'; files: FileDescription[] }
  /** `missing` if the server says that there is no such file. */
  | {
      type: 'error';
      error: ErrorReport;
      networkBytes?: number;
      sharedBytes?: number;
      sources?: FileResult['sources'];
      missing?: boolean;
    };

/** The first line of `POST /v1/batch`, whose body is JSON lines for as long as the batch lasts. */
export interface BatchOpening {
  /** What its files have in common. */
  shared: FetchRequest;
  /** How many of them are downloaded at once. Unless set, it follows each host's round trip. */
  jobs?: number;
  /** Each file is awaited before the next is asked for, so none waits for others to share its commit. */
  isEager?: boolean;
}

/** Each later line asks for a file. Without `file` it cancels that one, or ends the lease on its `blob`. */
export interface BatchLine {
  id: number;
  file?: FetchRequest;
}

/** Those of `/v1/fetch`, for all the files in one answer. */
export type BatchEvent = FetchEvent & { id: number };
