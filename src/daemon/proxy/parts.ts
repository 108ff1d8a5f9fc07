import type { Logger } from 'pino';
import type { Cache } from '../cache/cache.js';
import { IndexClaims } from './index-claims.js';
import { PullTokens } from './mounts/pull-tokens.js';
import { Rewriting } from './mounts/rewriting.js';

/** What the requests of one port share. */
export interface ProxyParts {
  cache: Cache;
  indexes: IndexClaims;
  rewriting: Rewriting;
  tokens: PullTokens;
}

export function proxyParts(cache: Cache, log: Logger): ProxyParts {
  const indexes = new IndexClaims(cache, log);
  const rewriting = new Rewriting(indexes.logProblem);
  return { cache, indexes, rewriting, tokens: new PullTokens(cache.upstream) };
}
