import { LRUCache } from 'lru-cache';
import { unversionedName } from '../../../formats/versioned-name.js';
import { lastSegment, tryResolveUrl } from '../../../http/url.js';
import type { Reuse } from '../../../protocol/fetch.js';
import type { Database } from './database.js';

/** A smaller file is not worth the requests that it takes to find out what has changed. */
export const MIN_VERSIONED_BYTES = 512 * 1024;
const NEWEST_COMPARED = 64;

export const VERSIONS_SCHEMA = `
  -- Large blobs by their names without version numbers, to be found as older versions of a download.
  CREATE TABLE versions (
    unversioned TEXT NOT NULL,
    blob        TEXT NOT NULL,
    origin      TEXT NOT NULL,    -- the scheme, host and port that it was asked for at
    name        TEXT NOT NULL,
    selfClaimed INTEGER NOT NULL, -- its digest came in the head of its own response
    seenAt      INTEGER NOT NULL,
    reused      TEXT,             -- JSON: what it took from an older version itself
    PRIMARY KEY (blob, unversioned, origin)
  ) WITHOUT ROWID;
  CREATE INDEX versions_by_name ON versions (unversioned, seenAt);
  CREATE TRIGGER version_removed AFTER DELETE ON files WHEN old.held >= ${MIN_VERSIONED_BYTES} BEGIN
    DELETE FROM versions WHERE blob = old.id;
  END;
  -- JSON: those of a partial's extents that are from an older version, and are not verified yet.
  ALTER TABLE files ADD COLUMN copied TEXT;
`;

export interface VersionRow {
  blob: string;
  origin: string;
  name: string;
  selfClaimed: boolean;
  seenAt: number;
  reused?: Reuse;
}

export class Versions {
  /** Names without a row. A batch asks for the same one often, since its files may differ only in their numbers. */
  readonly #absent = new LRUCache<string, true>({ max: 1000 });

  constructor(private readonly database: Database) {}

  /** The files whose names differ from this one at most in their numbers, newest first. */
  namedLike(name: string): VersionRow[] {
    const unversioned = unversionedName(name);
    const from = 'versions WHERE unversioned = ?';
    if (unversioned === undefined || this.#absent.has(unversioned)) return [];
    if (!this.database.exists(from, unversioned)) {
      this.#absent.set(unversioned, true);
      return [];
    }
    return this.database
      .sql<VersionRow>(`SELECT * FROM ${from} ORDER BY seenAt DESC LIMIT ${NEWEST_COMPARED}`, {
        selfClaimed: 'boolean',
        reused: 'json',
      })
      .all(unversioned);
  }

  record({ blob, origin, name, selfClaimed, seenAt, reused }: VersionRow): void {
    const unversioned = unversionedName(name);
    if (unversioned === undefined) return;
    this.#absent.delete(unversioned);
    this.database
      .sql('INSERT OR REPLACE INTO versions VALUES (?, ?, ?, ?, ?, ?, ?)')
      .run(unversioned, blob, origin, name, selfClaimed, seenAt, reused);
  }

  reusedBy(blob: string): Reuse | undefined {
    const sql = 'SELECT reused FROM versions WHERE blob = ? AND reused IS NOT NULL';
    return this.database.sql<{ reused: Reuse }>(sql, { reused: 'json' }).get(blob)?.reused;
  }
}

/** A migration: what a cache holds already can serve as older versions too. */
export function addHeldVersions(database: Database): void {
  const named = (table: string, time: string): string =>
    `SELECT url, blob, ${time} AS seenAt FROM files JOIN ${table} ON blob = id WHERE held >= ?1`;
  const rows = database
    .sql<{ url: string; blob: string; seenAt: number }>(
      `${named('entries', 'storedAt')} UNION ALL ${named('claims', 'seenAt')}`,
    )
    .all(MIN_VERSIONED_BYTES);
  const versions = new Versions(database);
  for (const { url: href, blob, seenAt } of rows) {
    const url = tryResolveUrl(href);
    if (!url) continue;
    const name = lastSegment(url);
    versions.record({ blob, origin: url.origin, name, selfClaimed: false, seenAt });
  }
}
