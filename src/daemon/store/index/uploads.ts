import type { Database } from './database.js';

export const UPLOADS_SCHEMA = `
  -- Blobs that are waiting to go to a shared tier. Logins are never written here.
  CREATE TABLE uploads (
    position  INTEGER PRIMARY KEY AUTOINCREMENT,
    tier      TEXT NOT NULL,
    blob      TEXT NOT NULL,
    size      INTEGER NOT NULL,
    overwrite INTEGER NOT NULL, -- the bucket's copy is damaged
    records   INTEGER NOT NULL, -- its URLs are to be recorded too
    revision  INTEGER NOT NULL, -- goes up when it is asked for again
    uploadId  TEXT,             -- of a multipart upload that has begun
    UNIQUE (tier, blob)
  );
  CREATE INDEX uploads_by_tier ON uploads (tier);
  CREATE TABLE upload_parts (
    upload INTEGER,
    number INTEGER,
    etag   TEXT NOT NULL,
    PRIMARY KEY (upload, number)
  ) WITHOUT ROWID;
  CREATE TRIGGER upload_removed AFTER DELETE ON uploads BEGIN
    DELETE FROM upload_parts WHERE upload = old.position;
  END
`;

export interface Upload {
  position: number;
  blob: string;
  size: number;
  overwrite: boolean;
  records: boolean;
  revision: number;
  uploadId?: string;
}

export type NewUpload = Pick<Upload, 'blob' | 'size' | 'overwrite' | 'records'>;

export interface Backlog {
  files: number;
  bytes: number;
  /** The position of the newest. */
  last: number;
}

/** The uploads that wait for one tier, oldest first. */
export class Uploads {
  /** For all tiers. */
  static count(database: Database): number {
    const sql = 'SELECT count(*) AS count FROM uploads';
    return database.sql<{ count: number }>(sql).get()?.count ?? 0;
  }

  constructor(
    private readonly database: Database,
    private readonly tier: string,
  ) {}

  add({ blob, size, overwrite, records }: NewUpload): void {
    this.database
      .sql(
        `INSERT INTO uploads VALUES (NULL, ?1, ?2, ?3, ?4, ?5, 0, NULL) ON CONFLICT DO UPDATE SET
           overwrite = overwrite OR ?4, records = ?5, revision = revision + 1`,
      )
      .run(this.tier, blob, size, overwrite, records);
  }

  oldest(count: number): Upload[] {
    const sql = 'SELECT * FROM uploads WHERE tier = ? ORDER BY position LIMIT ?';
    return this.database
      .sql<Upload>(sql, { overwrite: 'boolean', records: 'boolean' })
      .all(this.tier, count);
  }

  backlog(): Backlog {
    const sql = `SELECT count(*) AS files, total(size) AS bytes, coalesce(max(position), 0) AS last
                 FROM uploads WHERE tier = ?`;
    return this.database.sql<Backlog>(sql).get(this.tier) ?? { files: 0, bytes: 0, last: 0 };
  }

  /** Returns false, and keeps the upload, if it was asked for again meanwhile: it may have a new URL to record. */
  finish({ position, revision }: Upload): boolean {
    const sql = 'DELETE FROM uploads WHERE position = ? AND revision = ?';
    return this.database.sql(sql).run(position, revision) > 0;
  }

  /** Begins a multipart upload or, without an ID, forgets it. */
  setUploadId({ position }: Upload, uploadId: string | undefined): void {
    this.database.transaction(() => {
      this.database.sql('DELETE FROM upload_parts WHERE upload = ?').run(position);
      this.database
        .sql('UPDATE uploads SET uploadId = ? WHERE position = ?')
        .run(uploadId, position);
    });
  }

  addPart({ position }: Upload, number: number, etag: string): void {
    this.database
      .sql('INSERT OR REPLACE INTO upload_parts VALUES (?, ?, ?)')
      .run(position, number, etag);
  }

  /** ETags by part number. */
  partsOf({ position }: Upload): Map<number, string> {
    const sql = 'SELECT number, etag FROM upload_parts WHERE upload = ?';
    const rows = this.database.sql<{ number: number; etag: string }>(sql).all(position);
    return new Map(rows.map(({ number, etag }) => [number, etag]));
  }
}
