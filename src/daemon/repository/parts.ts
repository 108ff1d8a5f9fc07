import type { LRUCache } from 'lru-cache';
import type { HttpUrl } from '../../http/url.js';
import type { Settings } from '../config/settings.js';
import type { Serve } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import type { Store } from '../store/store.js';
import type { Hosts } from '../upstream/hosts.js';
import type { Background } from './background.js';
import type { Catalogue } from './catalogue.js';
import type { Generations } from './generations.js';
import type { Target } from './mounts.js';

/** What all requests for the files of repositories share. */
export interface RepositoryParts {
  readonly store: Store;
  readonly hosts: Hosts;
  readonly settings: () => Settings;
  readonly background: Background;
  readonly catalogue: Catalogue;
  readonly generations: Generations;
  /**
   * By root: root indexes that may exist, or may have changed, without our having seen them. This says
   * only where to ask, so anyone may name one. It is fetched when a client needs something under its root.
   */
  readonly candidates: LRUCache<string, Map<string, HttpUrl>>;
  /** Root indexes whose existence was guessed lately. */
  readonly guessed: LRUCache<string, true>;
  /** When each package index was last fetched by us, or found corrupt. */
  readonly triedAt: LRUCache<string, number>;
  /** Files whose digest mismatched after the response had begun. The next request for one revalidates the indexes. */
  readonly doubted: LRUCache<string, true>;
  /** By place: the directory that the last root index came from, unless it came from the cache. */
  readonly senders: LRUCache<string, { directory?: string; since: number }>;
}

/** A client's request for a file of a repository. What is fetched for it has the same rights. */
export interface Client {
  request: CacheRequest;
  target: Target;
  /** The cache's main path. */
  get: Serve;
}
