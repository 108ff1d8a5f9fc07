import type { Claim, Mirror } from '../../formats/description.js';
import type { ResponseHead } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { Consumer, Serve } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';

/** What a claim source says of one URL. How far it is believed depends on the author of its claims. */
export interface Statement {
  claims: readonly Claim[];
  size?: number;
  /** Other URLs of the same file. */
  mirrors?: readonly Mirror[];
  /** A Metalink that describes the file. */
  metalink?: HttpUrl;
  /** A URL that answers with the file's line of a checksum list. */
  checksumAt?: HttpUrl;
  repository?: RepositoryFile;
  /** An index that anyone can read lists the URL, so nothing in it is a secret. */
  isPublished?: boolean;
}

/** A URL's part in a package repository. */
export interface RepositoryFile {
  /** A root index or its signature. It is always revalidated, and only at the mirror that sent it. */
  isSigned: boolean;
  /** The repository may well lack it, so one mirror's 404 is enough. */
  isOptional: boolean;
  isMounted: boolean;
}

export interface ClaimingResponse {
  url: HttpUrl;
  head: ResponseHead;
  /** A redirect's own, if it has been read. */
  body?: Buffer;
}

/** One way of learning a file's digest before it is downloaded. */
export interface ClaimSource {
  /** What it knows before anybody is asked. It is called for every request, and must be quick. */
  ofUrl?(url: HttpUrl): Statement | undefined;
  /** What the head of a redirect or of a file says. */
  ofResponse?(response: ClaimingResponse): Statement | undefined;
  /** Sees a request through the flow, to wait for claims that are on their way or to learn from the answer. */
  intercept?<T>(request: CacheRequest, consume: Consumer<T>, next: Serve): Promise<T>;
}
