import type { Database } from './database.js';

/** The length, the privacy and the SHA-256 that precede each body in a pack. */
export const PACK_HEADER_BYTES = 37;

export const PACKS_SCHEMA = `;
ALTER TABLE files ADD COLUMN pack TEXT;
ALTER TABLE files ADD COLUMN packOffset INTEGER;

-- Files that hold many small blobs each.
CREATE TABLE packs (
  id     TEXT PRIMARY KEY,
  volume TEXT NOT NULL,
  live   INTEGER NOT NULL, -- bytes of the blobs that the index has
  dead   INTEGER NOT NULL  -- bytes of those that have been removed
) WITHOUT ROWID;
CREATE TRIGGER packed_blob_added AFTER INSERT ON files WHEN new.pack IS NOT NULL BEGIN
  INSERT INTO packs VALUES (new.pack, new.volumes ->> 0, new.held + ${PACK_HEADER_BYTES}, 0)
  ON CONFLICT DO UPDATE SET live = live + excluded.live;
END;
CREATE TRIGGER packed_blob_moved AFTER UPDATE OF pack ON files BEGIN
  INSERT INTO packs VALUES (new.pack, new.volumes ->> 0, new.held + ${PACK_HEADER_BYTES}, 0)
  ON CONFLICT DO UPDATE SET live = live + excluded.live;
END;
CREATE TRIGGER packed_blob_removed AFTER DELETE ON files WHEN old.pack IS NOT NULL BEGIN
  UPDATE packs SET live = live - old.held - ${PACK_HEADER_BYTES}, dead = dead + old.held + ${PACK_HEADER_BYTES}
  WHERE id = old.pack;
END
`;

export interface PackRow {
  id: string;
  volume: string;
  live: number;
  dead: number;
}

/** How much of each pack is still in use. The triggers above keep it up to date. */
export class PackTable {
  constructor(private readonly database: Database) {}

  has(id: string): boolean {
    return this.database.exists('packs WHERE id = ?', id);
  }

  /** Those with removed blobs, the emptiest first. */
  sparse(): PackRow[] {
    const sql = 'SELECT * FROM packs WHERE dead > 0 ORDER BY 1.0 * live / (live + dead)';
    return this.database.sql<PackRow>(sql).all();
  }

  delete(id: string): void {
    this.database.sql('DELETE FROM packs WHERE id = ?').run(id);
  }
}
