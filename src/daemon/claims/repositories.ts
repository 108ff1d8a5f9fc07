import type { HttpUrl } from '../../http/url.js';
import type { Consumer, Serve } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import type { Statement } from './statement.js';

/** What the cache needs of package repositories. repository/ provides it, and is built on the cache. */
export interface Repositories {
  /** It is asked about every URL, and must be quick. */
  statementAbout(url: HttpUrl): Statement | undefined;
  /** Brings the claims about a URL up to date before `get` is called, and learns from the answer. */
  serve<T>(request: CacheRequest, consume: Consumer<T>, get: Serve): Promise<T>;
}
