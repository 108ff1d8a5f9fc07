import type { Digest, FileDescription } from '../../formats/description.js';
import type { Fields } from '../../http/fields.js';
import type { RangeSpec } from '../../http/ranges.js';
import type { HttpUrl } from '../../http/url.js';
import type { Expectation } from '../transfer/expectation.js';
import type { Statistics } from '../transfer/statistics.js';
import type { Requester } from '../upstream/requester.js';
import type { Policy } from './policy.js';

/** What a front end asks of the cache. */
export interface CacheRequest {
  /** The URL that is asked for. A file from a document has none: a document does not speak for its mirrors. */
  readonly url: HttpUrl | undefined;
  /** Where the file can be had, best first. Usually `url`, and then its mirrors. */
  readonly sources: readonly HttpUrl[];
  readonly requester: Requester;
  readonly policy: Policy;
  readonly expectation?: Expectation;
  /** A digest from an index with no authority over this URL. It neither finds a blob nor fails a download. */
  readonly foreignDigest?: Digest;
  /** It took credentials to learn of this file, so its bytes are private. */
  readonly private?: boolean;
  /** The Metalink's description of the file, if one was read on the way. */
  readonly described?: FileDescription;
  /** Tells a proxy's clients apart. */
  readonly client?: string;
  /** The name that a document gave the file. */
  readonly name?: string;
  /** Without them, the whole file. */
  readonly ranges?: readonly RangeSpec[];
  /** A client's If-* fields. They go upstream only when we have nothing to judge them by. */
  readonly conditions?: Fields;
  /** The content codings that a client accepts, in lower case. */
  readonly codings?: readonly string[];
  /** Mirrors in this country come first. */
  readonly location?: string;
  /** A file that may already have the expected digest. */
  readonly localCopy?: string;

  /** A file that the user says is an older version. */
  readonly seed?: string;
  /** The zsync control file that the user named, or its path. */
  readonly zsync?: Buffer | string;
  /** The origin of that control file, if it has just said that it sends ranges. */
  readonly rangesAt?: string;
  /** The body is read once from start to end, so one that outgrows the cache can be passed on. */
  readonly streams?: boolean;
  readonly statistics: Statistics;
  readonly signal: AbortSignal;
  /** Whether the client has been sent anything. From then on the request cannot start again. */
  readonly hasSent?: () => boolean;
  /** Called if all that is left is to wait for a commit, so that a batch can start its next file. */
  readonly onReceived?: () => void;
}

export function withPolicy(request: CacheRequest, changes: Partial<Policy>): CacheRequest {
  return { ...request, policy: { ...request.policy, ...changes } };
}
