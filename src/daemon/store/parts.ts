import type { CacheSettings } from '../config/settings.js';
import type { Counters } from './counters.js';
import type { Database } from './database.js';
import type { Entries } from './entries.js';
import type { Files } from './files.js';
import type { GroupCommit } from './group-commit.js';
import type { Volumes } from './volumes.js';

/** What the modules of the store have in common. */
export interface StoreParts {
  database: Database;
  commits: GroupCommit;
  files: Files;
  entries: Entries;
  counters: Counters;
  volumes: Volumes;
  settings: () => CacheSettings;
  now: () => number;
}
