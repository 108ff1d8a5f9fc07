import { hash } from 'node:crypto';
import type { Digest } from '../../../formats/description.js';
import type { Database } from './database.js';

export const LISTINGS_SCHEMA = `
  -- A listing is what one repository index says, stored once however many mirrors have the index.
  CREATE TABLE listings (id INTEGER PRIMARY KEY AUTOINCREMENT);
  -- Digests that we computed of the index, packed or not. A listing without one is not in use.
  CREATE TABLE listing_names (name TEXT PRIMARY KEY, listing INTEGER NOT NULL) WITHOUT ROWID;
  CREATE INDEX names_by_listing ON listing_names (listing);
  CREATE TABLE listed (
    listing INTEGER NOT NULL,
    path    BLOB NOT NULL,      -- the first half of its SHA-256
    digest  BLOB NOT NULL,      -- SHA-256 or SHA-512
    size    INTEGER,
    PRIMARY KEY (listing, path)
  ) WITHOUT ROWID;
`;

/** Rows for one turn of the event loop: few enough not to delay a hit that arrives meanwhile. */
export const ROWS_PER_TURN = 500;

/** SQL for the name of the blob that the `digest` of a row of `listed` selects. */
export const BLOB_OF_LISTED = `iif(length(digest) = 32, lower(hex(digest)),
  (SELECT blob FROM aliases WHERE name = 'sha-512:' || lower(hex(digest))))`;

export interface Listed {
  digest: Digest;
  size?: number;
}

export function listedOf(hex: string, size: number | undefined): Listed {
  return { digest: { algorithm: hex.length === 64 ? 'sha-256' : 'sha-512', hex }, size };
}

/** As JSON. Rows are added fastest in the order of their text. */
export function listedRow(path: string, { digest, size }: Listed): string {
  return JSON.stringify([pathKey(path), digest.hex, size]);
}

export class Listings {
  constructor(private readonly database: Database) {}

  /** The listing that has the first of these names. */
  named(names: readonly string[]): number | undefined {
    const sql = 'SELECT listing FROM json_each(?) JOIN listing_names ON name = value ORDER BY key';
    return this.database.sql<{ listing: number }>(sql).get(names)?.listing;
  }

  find(listing: number, path: string): Listed | undefined {
    const row = this.database
      .sql<{ hex: string; size?: number }>(
        'SELECT lower(hex(digest)) AS hex, size FROM listed WHERE listing = ? AND path = unhex(?)',
      )
      .get(listing, pathKey(path));
    return row && listedOf(row.hex, row.size);
  }

  isAllHeld(listing: number): boolean {
    const held = `SELECT 1 FROM files WHERE id = ${BLOB_OF_LISTED}`;
    return !this.database.exists(`listed WHERE listing = ? AND NOT EXISTS (${held})`, listing);
  }

  /** It is not found until it is given a name. */
  create(): number {
    const sql = 'INSERT INTO listings DEFAULT VALUES RETURNING id';
    return this.database.sql<{ id: number }>(sql).all()[0]?.id ?? 0;
  }

  add(listing: number, rows: readonly string[]): void {
    this.database
      .sql(
        `INSERT OR IGNORE INTO listed
           SELECT ?, unhex(value ->> 0), unhex(value ->> 1), value ->> 2 FROM json_each(?)`,
      )
      .run(listing, `[${rows.join()}]`);
  }

  name(listing: number, names: readonly string[]): void {
    const sql = 'INSERT OR IGNORE INTO listing_names SELECT value, ? FROM json_each(?)';
    this.database.sql(sql).run(listing, names);
  }

  /** Takes their names from the listings that no repository refers to, and returns them. */
  retireUnused(): number[] {
    const unused = this.database
      .sql<{ id: number }>(
        `SELECT id FROM listings WHERE NOT EXISTS
           (SELECT 1 FROM listing_names JOIN repository_listings USING (name) WHERE listing = id)`,
      )
      .all()
      .map(({ id }) => id);
    const sql = 'DELETE FROM listing_names WHERE listing IN (SELECT value FROM json_each(?))';
    if (unused.length > 0) this.database.sql(sql).run(unused);
    return unused;
  }

  /** Deletes a turn's worth of a retired listing. Returns whether any is left. */
  shrink(listing: number): boolean {
    const some = 'SELECT path FROM listed WHERE listing = ?1 LIMIT ?2';
    const sql = `DELETE FROM listed WHERE listing = ?1 AND path IN (${some})`;
    if (this.database.sql(sql).run(listing, ROWS_PER_TURN) > 0) return true;
    this.database.sql('DELETE FROM listings WHERE id = ?').run(listing);
    return false;
  }
}

export function pathKey(path: string): string {
  return hash('sha256', path).slice(0, 32);
}
