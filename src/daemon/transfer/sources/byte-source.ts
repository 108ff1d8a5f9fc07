import type { Span } from '../../../http/extents.js';
import type { HttpUrl } from '../../../http/url.js';
import type { Reply } from '../../upstream/reply.js';
import type { Expectation } from '../expectation.js';
import type { ByteCounter } from '../statistics.js';
import type { RetryPolicy } from './retry-budget.js';

/** Statuses with which a server refuses a Range, rather than the file. */
export const RANGE_REFUSALS = [400, 405, 416, 501];

/** A response whose body is still to be read. */
export interface Opened {
  reply: Reply;
  /** Names the version of the file that it carries. Bytes of equal versions may be joined. */
  version: string;
}

export interface SpanRequest {
  /** The source's own URL, or where its redirects led the last time. */
  url: HttpUrl;
  /** Undefined for the whole file. */
  span: Span | undefined;
  /** The strong validator of the bytes that this span is to be joined to. */
  ifRange: string | undefined;
  expectation: Expectation;
  signal: AbortSignal;
  /** Shortens the wait for the headers of a request that the transfer can do without. */
  timeoutMs?: number;
  /** Told of each redirect before it is followed, and throws to refuse it. */
  onRedirect: (target: HttpUrl) => void;
}

/**
 * A place that should have a file: an origin, a mirror, a parent or a bucket. It keeps no state.
 * What a transfer learns of it is in a `SourceRecord`.
 */
export interface ByteSource {
  readonly url: HttpUrl;
  /** What users call it, if not by its URL. */
  readonly name?: string;
  /** Where its redirects are known to lead, which is asked directly for as long as that works. */
  readonly target?: HttpUrl;
  /** Equal for two sources that would send the same requests. */
  readonly fingerprint: string;
  /** It took credentials to learn of it, so its bytes are private. */
  readonly private: boolean;
  readonly countsTowards: ByteCounter;
  /** No other source is asked until this one has failed, stalled or crawled. */
  readonly preferred: boolean;
  /** Readers get none of its bytes until the file is verified, so that wrong ones are never streamed out. */
  readonly withheld?: boolean;
  /** Nothing tells its versions apart, so each response must repeat the last bytes that are held. */
  readonly overlaps?: boolean;
  /** It may be asked for several ranges at once before it has sent one. */
  readonly offersRanges?: boolean;
  readonly retry: RetryPolicy;
  /** The most connections to open to it for one file, if not the usual number. */
  readonly connections?: number;
  /** Resolves with a 200, 203 or 206. A `SourceFailure` lets the transfer try again or elsewhere. */
  open(request: SpanRequest): Promise<Opened>;
}
