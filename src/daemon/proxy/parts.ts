import type { Cache } from '../cache/cache.js';
import type { IndexClaims } from './index-claims.js';
import type { PullTokens } from './mounts/pull-tokens.js';

/** What the requests of one port share. */
export interface ProxyParts {
  cache: Cache;
  indexes: IndexClaims;
  tokens: PullTokens;
}
