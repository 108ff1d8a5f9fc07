import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database } from './database.js';
import { BLOB_OF_LISTED, pathKey, ROWS_PER_TURN } from './listings.js';

export const WITHDRAWN_PACKAGES_SCHEMA = `
  -- What superseded package indexes said of the blobs that are held.
  CREATE TABLE former_claims (
    root TEXT NOT NULL,
    path BLOB NOT NULL,         -- as in listed
    blob TEXT NOT NULL,
    PRIMARY KEY (root, path)
  ) WITHOUT ROWID;
  CREATE INDEX former_claims_by_blob ON former_claims (blob);
  CREATE TRIGGER formerly_claimed_file_removed AFTER DELETE ON files BEGIN
    DELETE FROM former_claims WHERE blob = old.id;
  END;
`;

const PAGE = 'FROM listed WHERE listing = ?1 AND path > unhex(?2) ORDER BY path LIMIT ?3';

/** The held packages that a repository has stopped listing. Clients with an older index still ask for them. */
export class WithdrawnPackages {
  constructor(private readonly database: Database) {}

  /** The SHA-256 of the blob. */
  find(root: string, path: string): string | undefined {
    const sql = 'SELECT blob FROM former_claims WHERE root = ? AND path = unhex(?)';
    return this.database.sql<{ blob: string }>(sql).get(root, pathKey(path))?.blob;
  }

  /** For a listing that is about to be superseded under this root. */
  async keep(root: string, listing: number, signal: AbortSignal): Promise<void> {
    const copy = this.database.sql(
      `INSERT INTO former_claims
         SELECT ?4, path, id FROM (SELECT path, digest ${PAGE}) JOIN files ON id = ${BLOB_OF_LISTED}
         WHERE true ON CONFLICT DO UPDATE SET blob = excluded.blob WHERE blob != excluded.blob`,
    );
    const end = this.database.sql<{ last?: string }>(
      `SELECT nullif(hex(max(path)), '') AS last FROM (SELECT path ${PAGE})`,
    );
    for (let after: string | undefined = ''; after !== undefined;) {
      copy.run(listing, after, ROWS_PER_TURN, root);
      after = end.get(listing, after, ROWS_PER_TURN)?.last;
      await nextTurn(undefined, { signal });
    }
  }
}
