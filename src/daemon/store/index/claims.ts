import type { Claim } from '../../../formats/description.js';
import type { Database } from './database.js';

/** A claim that a held blob was verified against. Only each author's latest claim about a URL is kept. */
export interface ClaimRecord extends Claim {
  url: string;
  blob: string;
  /** The file name that came with it. */
  name?: string;
  /** False for a claim from outside that the URL itself was never asked about. */
  confirmed: boolean;
  seenAt: number;
}

export class Claims {
  constructor(private readonly database: Database) {}

  /** Newest first. */
  about(url: string): ClaimRecord[] {
    return this.#select('url = ? ORDER BY seenAt DESC').all(url);
  }

  withBlob(sha256: string, limit: number): ClaimRecord[] {
    return this.#select('blob = ? LIMIT ?').all(sha256, limit);
  }

  record({ url, author, algorithm, hex, blob, name, confirmed, seenAt }: ClaimRecord): void {
    this.database
      .sql(
        `INSERT INTO claims VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT DO UPDATE SET
           (algorithm, hex, blob, name, seenAt) = (?3, ?4, ?5, ?6, ?8),
           confirmed = ?7 OR (confirmed AND blob = ?5)`,
      )
      .run(url, author, algorithm, hex, blob, name, confirmed, seenAt);
  }

  forget(url: string): void {
    this.database.sql('DELETE FROM claims WHERE url = ?').run(url);
  }

  #select(where: string) {
    const sql = `SELECT * FROM claims WHERE ${where}`;
    return this.database.sql<ClaimRecord>(sql, { confirmed: 'boolean' });
  }
}
