import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database } from './database.js';
import type { Files } from './files.js';
import { ROWS_PER_TURN } from './listings.js';

export const GENERATION_PINS_SCHEMA = `
  -- Pins that go when a repository moves on. A pinned file without a row here was pinned for good.
  CREATE TABLE generation_pins (
    repository TEXT NOT NULL,
    blob       TEXT NOT NULL,
    generation TEXT NOT NULL,    -- the SHA-256 of the last root index for which it was pinned
    isKept     INTEGER NOT NULL, -- it is part of the last complete generation
    PRIMARY KEY (repository, blob)
  ) WITHOUT ROWID;
  CREATE INDEX generation_pins_by_blob ON generation_pins (blob);
  CREATE TRIGGER pinned_file_removed AFTER DELETE ON files WHEN old.pinned BEGIN
    DELETE FROM generation_pins WHERE blob = old.id;
  END;
`;

/** The pins of `prefetch --repo --pin`. */
export class GenerationPins {
  constructor(
    private readonly database: Database,
    private readonly files: Files,
  ) {}

  pin(repository: string, generation: string, blob: string): void {
    const isPinned = this.files.blob(blob)?.pinned;
    if (isPinned === undefined || (isPinned && !this.#isNeeded(blob))) return;
    const sql = `INSERT INTO generation_pins VALUES (?1, ?2, ?3, 0)
      ON CONFLICT DO UPDATE SET generation = ?3 WHERE generation != ?3`;
    this.database.transaction(() => {
      if (!isPinned) this.files.setPinned(blob, true);
      this.database.sql(sql).run(repository, blob, generation);
    });
  }

  /** Unpins the other generations. The last complete one is unpinned only if this one replaces it. */
  async keepOnly(repository: string, generation: string, supersedes: boolean): Promise<void> {
    const own = 'generation_pins WHERE repository = ? AND generation = ?';
    if (!this.database.exists(own, repository, generation)) return;
    const page = this.database.sql<{ blob: string; generation: string; isKept: boolean }>(
      'SELECT * FROM generation_pins WHERE repository = ? AND blob > ? ORDER BY blob LIMIT ?',
      { isKept: 'boolean' },
    );
    const keep = 'UPDATE generation_pins SET isKept = 1 WHERE repository = ? AND blob = ?';
    for (let after: string | undefined = ''; after !== undefined;) {
      const pins = page.all(repository, after, ROWS_PER_TURN);
      this.database.transaction(() => {
        for (const { blob, generation: last, isKept } of pins) {
          if (last !== generation && (supersedes || !isKept)) this.#release(repository, blob);
          else if (supersedes && !isKept) this.database.sql(keep).run(repository, blob);
        }
      });
      after = pins.at(-1)?.blob;
      await nextTurn();
    }
  }

  #release(repository: string, blob: string): void {
    const sql = 'DELETE FROM generation_pins WHERE repository = ? AND blob = ?';
    this.database.sql(sql).run(repository, blob);
    if (!this.#isNeeded(blob)) this.files.setPinned(blob, false);
  }

  #isNeeded(blob: string): boolean {
    return this.database.exists('generation_pins WHERE blob = ?', blob);
  }
}
