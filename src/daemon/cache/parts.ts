import type { Repositories } from '../claims/repositories.js';
import type { Settings } from '../config/settings.js';
import type { CacheRequest } from '../messages/request.js';
import type { SharedTier } from '../shared/tier.js';
import type { Store } from '../store/store.js';
import type { Upstream } from '../upstream/upstream.js';
import type { CacheLock } from './sharing/cache-lock.js';
import type { InFlight } from './sharing/in-flight.js';
import type { Pacing } from './sharing/pacing.js';
import type { RecentRedirects } from './sharing/recent-redirects.js';

/** What all requests share. */
export interface CacheParts {
  readonly store: Store;
  readonly upstream: Upstream;
  readonly tier: SharedTier;
  readonly repositories: Pick<Repositories, 'statementAbout'>;
  readonly inFlight: InFlight;
  readonly locks: CacheLock;
  readonly pacing: Pacing;
  readonly recentRedirects: RecentRedirects;
  readonly settings: () => Settings;
  readonly now: () => number;
  /** Brings a stale entry up to date while its stale copy is served. */
  revalidateLater(key: string, request: CacheRequest): void;
}
