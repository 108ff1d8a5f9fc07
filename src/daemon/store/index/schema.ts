import { SemelError } from '../../../errors.js';
import type { Database } from './database.js';
import { addFirstGenerations } from './first-generations.js';
import { GENERATION_PINS_SCHEMA } from './generation-pins.js';
import { GENERATIONS_SCHEMA } from './generations.js';
import { HISTORY_SCHEMA } from './history.js';
import { LISTINGS_SCHEMA } from './listings.js';
import { PACKS_SCHEMA } from './pack-table.js';
import { REPOSITORIES_SCHEMA } from './repositories.js';
import { markSecretUrls } from './secret-urls.js';
import { UPLOADS_SCHEMA } from './uploads.js';
import { URL_SEARCH_SCHEMA } from './url-search.js';
import { addHeldVersions, VERSIONS_SCHEMA } from './versions.js';
import { WITHDRAWN_PACKAGES_SCHEMA } from './withdrawn-packages.js';

const FORMAT_1 = `
  -- Blobs and partials share one table, so that they share one eviction queue.
  CREATE TABLE files (
    id       TEXT PRIMARY KEY,  -- a blob's SHA-256, or a partial's random name
    size     INTEGER,           -- NULL while a partial's is unknown
    held     INTEGER NOT NULL,
    volumes  TEXT NOT NULL,     -- JSON: stripe n lies on volumes[n % length]
    version  TEXT,              -- the one version of one URL that gave every byte, if one did
    private  INTEGER NOT NULL,
    pinned   INTEGER NOT NULL DEFAULT 0,
    usedAt   INTEGER NOT NULL,
    stamps   TEXT,              -- blobs; JSON: size and mtime of the file on each volume
    extents  TEXT,              -- partials; JSON
    identity TEXT,              -- partials: the digest that they are expected to have
    becoming TEXT               -- partials: the blob that they are being renamed to
  ) WITHOUT ROWID;
  CREATE INDEX files_by_use ON files (pinned, usedAt);
  CREATE INDEX partials_by_version ON files (version) WHERE extents IS NOT NULL;
  CREATE INDEX partials_by_identity ON files (identity) WHERE extents IS NOT NULL;

  -- Other digests that we computed of a blob, as "sha-512:HEX".
  CREATE TABLE aliases (name TEXT, blob TEXT, PRIMARY KEY (name, blob)) WITHOUT ROWID;
  CREATE INDEX aliases_by_blob ON aliases (blob);

  CREATE TABLE entries (
    keyMd5   TEXT NOT NULL,
    slot     TEXT NOT NULL,     -- tells apart the entries of one key
    key      TEXT NOT NULL,
    url      TEXT NOT NULL,
    version  TEXT NOT NULL,
    blob     TEXT,              -- NULL while the body is a partial
    response TEXT NOT NULL,     -- JSON
    storedAt INTEGER NOT NULL,
    UNIQUE (keyMd5, slot)
  );
  CREATE INDEX entries_by_blob ON entries (blob, storedAt);
  CREATE INDEX entries_by_version ON entries (version) WHERE blob IS NULL;

  CREATE TABLE claims (
    url       TEXT NOT NULL,
    author    TEXT NOT NULL,
    algorithm TEXT NOT NULL,
    hex       TEXT NOT NULL,
    blob      TEXT NOT NULL,    -- the blob that has this digest
    name      TEXT,             -- the file name that came with it
    confirmed INTEGER NOT NULL, -- the URL's own side agreed, or it delivered the bytes
    seenAt    INTEGER NOT NULL,
    PRIMARY KEY (url, author)
  ) WITHOUT ROWID;
  CREATE INDEX claims_by_blob ON claims (blob);

  CREATE TABLE jobs (
    id        TEXT PRIMARY KEY,
    label     TEXT NOT NULL,
    state     TEXT NOT NULL,
    detached  INTEGER NOT NULL,
    dryRun    INTEGER NOT NULL,
    options   TEXT,             -- JSON; NULL once the job has ended
    batches   INTEGER NOT NULL, -- how many batches of inputs have arrived
    totals    TEXT NOT NULL,    -- JSON
    startedAt INTEGER NOT NULL,
    endedAt   INTEGER,
    usedAt    INTEGER NOT NULL
  );
  CREATE TABLE job_items (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    job      TEXT NOT NULL,
    identity TEXT,
    input    TEXT,              -- JSON; NULL once it is finished or the job has ended
    result   TEXT NOT NULL,     -- JSON; until it is finished, what is known beforehand
    outcome  TEXT               -- 'fine' or 'troubled', once it is finished
  );
  CREATE INDEX job_items_by_job ON job_items (job);
  CREATE UNIQUE INDEX job_items_by_identity ON job_items (job, identity) WHERE identity IS NOT NULL;

  -- Totals are kept up to date so that nothing has to count rows.
  CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
  INSERT INTO counters VALUES ('held', 0);
  CREATE TRIGGER file_added AFTER INSERT ON files BEGIN
    UPDATE counters SET value = value + new.held WHERE name = 'held';
  END;
  CREATE TRIGGER file_grown AFTER UPDATE OF held ON files BEGIN
    UPDATE counters SET value = value + new.held - old.held WHERE name = 'held';
  END;
  CREATE TRIGGER file_removed AFTER DELETE ON files BEGIN
    UPDATE counters SET value = value - old.held WHERE name = 'held';
    DELETE FROM aliases WHERE blob = old.id;
    DELETE FROM claims WHERE blob = old.id;
  END;
`;

/** A header may have been that of the response itself, so only the other authors count. */
const CLAIMED_SCHEMA = `
ALTER TABLE files ADD COLUMN claimed INTEGER NOT NULL DEFAULT 0;
UPDATE files SET claimed = 1 WHERE id IN (
  SELECT blob FROM claims WHERE author != 'header' AND algorithm IN ('sha-256', 'sha-512')
)`;

const FORMAT_4 = CLAIMED_SCHEMA + PACKS_SCHEMA;

/** Step n takes an index from format n to format n + 1. A released step never changes. */
const MIGRATIONS = [
  FORMAT_1 + LISTINGS_SCHEMA + REPOSITORIES_SCHEMA,
  UPLOADS_SCHEMA,
  GENERATIONS_SCHEMA +
    GENERATION_PINS_SCHEMA +
    WITHDRAWN_PACKAGES_SCHEMA +
    HISTORY_SCHEMA +
    URL_SEARCH_SCHEMA,
  FORMAT_4,
  VERSIONS_SCHEMA,
];

/** Returns whether the index is new. */
export function migrate(database: Database, { onNetwork = false } = {}): boolean {
  // The log's index is shared memory, which a network file system cannot provide. A connection that
  // never lets go of the file keeps it on the heap instead (sqlite.org/wal.html, §8).
  if (onNetwork) database.exec('PRAGMA locking_mode = EXCLUSIVE');
  // With a write-ahead log, NORMAL survives a killed process. A power cut may cost the last commits
  // but never leaves the index ahead of the data.
  database.exec(
    'PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -16000',
  );
  const format =
    database.sql<{ user_version: number }>('PRAGMA user_version').get()?.user_version ?? 0;
  if (format > MIGRATIONS.length) {
    throw new SemelError('daemon', `the cache is in format ${format}, from a newer semel`, {
      hint: 'Upgrade semel, or set SEMEL_CACHE_DIR to another directory.',
    });
  }
  for (const [step, sql] of MIGRATIONS.entries()) {
    if (step < format) continue;
    database.transaction(() => {
      database.exec(`${sql}; PRAGMA user_version = ${step + 1}`);
      if (sql === VERSIONS_SCHEMA) addHeldVersions(database);
      if (sql !== FORMAT_4) return;
      markSecretUrls(database);
      addFirstGenerations(database);
    });
  }
  return format === 0;
}
