import type { Claim, FileDescription } from '../../formats/description.js';
import type { Extents, Span } from '../../http/extents.js';
import type { Fields } from '../../http/fields.js';
import type { StoredResponse } from '../../http/freshness.js';
import type { HttpUrl } from '../../http/url.js';
import type { CacheStatus, Draft } from '../../protocol/fetch.js';
import type { Blob } from '../store/files/blob.js';
import type { CacheRequest } from './request.js';

/** The bytes of one version of one file, held or on their way. */
export interface Body {
  readonly size: number | undefined;
  /** Set once the bytes are complete and verified. */
  readonly blob: Blob | undefined;
  readonly held: Extents;
  /** For one that is arriving, or has just arrived, in a plain file. */
  readonly draft?: Draft;
  /**
   * Follows the file as it fills. Of a whole file, the last byte waits until the file is verified.
   * With a `buffer`, each chunk is good only until the next is asked for.
   */
  read(span: Span, buffer?: Buffer): AsyncGenerator<Buffer>;
  /** Reads all of the `draft` as it grows. A repair does not fail this, but changes the draft's edition. */
  readDraft?(): AsyncGenerator<Buffer>;
  /** The verified blob, leased for as long as the body is open. */
  whole(): Promise<Blob>;
  /** Resolves when everything that was asked for has arrived. */
  settled(): Promise<void>;
  close(): Promise<void>;
}

/** How the bytes were obtained. The statistics of savings are counted by it. */
export type Basis = CacheStatus | 'joined' | 'joined-by-digest' | 'resumed';

/** An answer out of the store. */
export interface Stored {
  kind: 'stored';
  basis: Basis;
  reason: string;
  /** Describes the whole body, even if only ranges were asked for. Its lengths are not to be relied on. */
  head: StoredResponse;
  body: Body;
  /** For each range that was asked for, its bytes; undefined for one past the end. */
  spans: (Span | undefined)[] | undefined;
  /** Those of the spans that were held, or on their way, before this request. */
  heldBefore: Extents;
  key: string;
  /** The last URL that was reached, at the end of any redirects. */
  url: HttpUrl;
  /** The headers of the first redirect that was followed. */
  redirectFields?: Fields;
  /** The name that a Metalink or a server chose. */
  name: string | undefined;
  /** Set if a Metalink led to it. */
  described: FileDescription | undefined;
  /** What the body is checked against. */
  claims: readonly Claim[];
  /**
   * The source that itself gave these bytes for its URL. Unset if someone else's digest chose them,
   * or a login did.
   */
  authoritativeSource: HttpUrl | undefined;
}

/** An upstream response that is not stored. Only proxy clients get these. */
export interface Relayed {
  kind: 'relayed';
  reason: string;
  head: StoredResponse;
  /** If a digest is known, the last chunk waits for it to be checked. */
  chunks: AsyncIterable<Buffer>;
  /** Who is sending it, at the end of any redirects. */
  url?: HttpUrl;
  key: string;
  redirectFields?: Fields;
  close(): void;
}

/** What a dry run would download. */
export interface Planned {
  kind: 'planned';
  url: HttpUrl;
  name: string | undefined;
  size: number | undefined;
  claims: readonly Claim[];
  heldBytes: number;
  /** Best first, as they may be shown. */
  sources: string[];
}

/** The URL led to a Metalink, or to a zsync control file. */
export interface Described {
  kind: 'described';
  files: FileDescription[];
  zsync?: Buffer;
  /** The control file's origin, if it said that it sends ranges. */
  rangesAt?: string;
}

export type Answer = Stored | Relayed | Planned | Described;

/** The status that users see. A request that joined a download and fetched no bytes itself is a hit. */
export function statusOf(basis: Basis, networkBytes: number): CacheStatus {
  if (basis === 'joined') return networkBytes > 0 ? 'downloaded' : 'hit';
  if (basis === 'joined-by-digest') return networkBytes > 0 ? 'downloaded' : 'digest-hit';
  return basis === 'resumed' ? 'downloaded' : basis;
}

/** Does something with an answer, which is open only until it returns. */
export type Consumer<T> = (answer: Answer) => Promise<T>;

export type Serve = <T>(request: CacheRequest, consume: Consumer<T>) => Promise<T>;
