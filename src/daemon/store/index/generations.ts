import type { StoredResponse } from '../../../http/freshness.js';
import type { Database, Decoding } from './database.js';

export const GENERATIONS_SCHEMA = `
  -- The root indexes that a repository has had lately, in the order in which they were last seen.
  CREATE TABLE generations (
    place    TEXT NOT NULL,     -- as in repositories
    name     TEXT NOT NULL,
    date     INTEGER,
    files    TEXT NOT NULL,     -- JSON
    prefetch TEXT,
    UNIQUE (place, name)
  );
`;

const COLUMNS: Decoding = { files: 'json' };

/** A response whose body is a blob. */
export interface HeldFile {
  url: string;
  blob: string;
  head: StoredResponse;
}

/** One published state of a repository. */
export interface Generation {
  place: string;
  /** The same for an `InRelease` and the `Release` that says the same. */
  name: string;
  /** When it was published, if that is known. */
  date?: number;
  /** Its root indexes, and the signatures that came with them. */
  files: HeldFile[];
  /** Whether a prefetch has got all that it chose. Unset if none has tried. */
  prefetch?: 'complete' | 'incomplete';
}

export class GenerationTable {
  constructor(private readonly database: Database) {}

  /** The one that was added last comes first. */
  at(place: string): Generation[] {
    const sql = 'SELECT * FROM generations WHERE place = ? ORDER BY rowid DESC';
    return this.database.sql<Generation>(sql, COLUMNS).all(place);
  }

  /** Replaces the one of that name. */
  add({ place, name, date, files, prefetch }: Generation): void {
    const sql = 'INSERT OR REPLACE INTO generations VALUES (?, ?, ?, ?, ?)';
    this.database.sql(sql).run(place, name, date, files, prefetch);
  }

  /** Leaves the order as it is. */
  update({ place, name, files, prefetch }: Generation): void {
    const sql = 'UPDATE generations SET files = ?, prefetch = ? WHERE place = ? AND name = ?';
    this.database.sql(sql).run(files, prefetch, place, name);
  }

  delete({ place, name }: Generation): void {
    this.database.sql('DELETE FROM generations WHERE place = ? AND name = ?').run(place, name);
  }

  deleteEvicted(): void {
    const held = `SELECT 1 FROM json_each(generations.files) AS file
      JOIN files AS blobs ON blobs.id = file.value ->> 'blob'`;
    this.database.sql(`DELETE FROM generations WHERE NOT EXISTS (${held})`).run();
  }
}
