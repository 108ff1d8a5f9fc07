import { LRUCache } from 'lru-cache';
import type { ListedFile } from '../../../formats/repository/listing.js';
import type { Database, Decoding } from './database.js';
import { listedOf, pathKey, type Listed } from './listings.js';
import { digestName } from './names.js';

export const REPOSITORIES_SCHEMA = `
  CREATE TABLE repositories (
    place     TEXT PRIMARY KEY, -- the directory of the root index
    root      TEXT NOT NULL,    -- the directory that it speaks for
    url       TEXT NOT NULL,
    blob      TEXT NOT NULL,
    listing   TEXT NOT NULL,
    date      INTEGER NOT NULL,
    checkedAt INTEGER NOT NULL,
    byHash    INTEGER NOT NULL,
    indexes   TEXT NOT NULL     -- JSON
  );
  CREATE INDEX repositories_by_root ON repositories (root);
  CREATE TABLE repository_listings (name TEXT, place TEXT, PRIMARY KEY (name, place)) WITHOUT ROWID;
  CREATE INDEX listings_by_place ON repository_listings (place);
  CREATE TRIGGER repository_removed AFTER DELETE ON repositories BEGIN
    DELETE FROM repository_listings WHERE place = old.place;
  END;
`;

const COLUMNS: Decoding = { byHash: 'boolean', indexes: 'json' };

/** Past this, those that were checked longest ago are forgotten. */
const MAX_REPOSITORIES = 10_000;
const MAX_RECENT_LISTINGS = 64;

/** In place of the size of a path that is listed with different digests. */
export const LISTED_TWICE = -1;

/** The root index that one mirror, or one mount, had when it was last asked. */
export interface Repository {
  place: string;
  root: string;
  /** Of the root index; in a repository without one, of its `Packages`. */
  url: string;
  /** The SHA-256 of that file. */
  blob: string;
  /** The name of the listing of the files in it. */
  listing: string;
  date: number;
  checkedAt: number;
  /** apt's `Acquire-By-Hash`. */
  byHash: boolean;
  /** Each package index, in the forms that we can read. */
  indexes: ListedFile[][];
}

/** The names that the listing of an index may have. */
export function listingNames(forms: readonly ListedFile[]): string[] {
  return forms.flatMap(({ digest, unpacked }) => [digest, unpacked ?? []].flat().map(digestName));
}

export class RepositoryTable {
  /** In memory, so that a URL under none of them costs no query. */
  #roots = new Set<string>();
  readonly #recent = new LRUCache<string, Repository[]>({
    maxSize: 8 * 1024 * 1024,
    sizeCalculation: (repositories) => JSON.stringify(repositories).length,
  });

  constructor(private readonly database: Database) {
    this.#reload();
  }

  /** Newest first. */
  at(root: string): readonly Repository[] {
    if (!this.#roots.has(root)) return [];
    const sql = 'SELECT * FROM repositories WHERE root = ? ORDER BY date DESC, checkedAt DESC';
    const found = this.#recent.get(root) ?? this.database.sql<Repository>(sql, COLUMNS).all(root);
    this.#recent.set(root, found);
    return found;
  }

  under(directory: string): Repository[] {
    const roots = [...this.#roots].filter((root) => root.startsWith(directory));
    return roots.flatMap((root) => this.at(root));
  }

  /** What the learnt package indexes of a repository say of a path. */
  entryFor({ place, listing }: Repository, path: string): Listed | undefined {
    const sql = `SELECT nullif(lower(hex(min(digest))), '') AS hex,
        iif(min(digest) = max(digest), min(size), ${LISTED_TWICE}) AS size
      FROM repository_listings CROSS JOIN listing_names USING (name) CROSS JOIN listed USING (listing)
      WHERE place = ? AND name != ? AND path = unhex(?)`;
    const { hex, size } =
      this.database.sql<{ hex?: string; size?: number }>(sql).get(place, listing, pathKey(path)) ??
      {};
    return hex === undefined ? undefined : listedOf(hex, size);
  }

  /** The package indexes of the repositories that were checked last, each with the URL of one root index. */
  recentListings(): { listing: number; url: string }[] {
    const sql = `SELECT listing_names.listing, url, max(checkedAt) AS checkedAt
      FROM listing_names JOIN repository_listings USING (name) JOIN repositories USING (place)
      WHERE name != repositories.listing
      GROUP BY listing_names.listing ORDER BY checkedAt DESC LIMIT ${MAX_RECENT_LISTINGS}`;
    return this.database.sql<{ listing: number; url: string }>(sql).all();
  }

  save(repository: Repository): void {
    const { place, root, url, blob, listing, date, checkedAt, byHash, indexes } = repository;
    const names = [listing, ...listingNames(indexes.flat())];
    this.database.transaction(() => {
      this.forget(repository);
      this.database
        .sql('INSERT INTO repositories VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)')
        .run(place, root, url, blob, listing, date, checkedAt, byHash, indexes);
      this.database
        .sql('INSERT OR IGNORE INTO repository_listings SELECT value, ? FROM json_each(?)')
        .run(place, names);
    });
    this.#roots.add(root);
  }

  noteChecked(repository: Repository, now: number): void {
    repository.checkedAt = now;
    const sql = 'UPDATE repositories SET checkedAt = ? WHERE place = ?';
    this.database.sql(sql).run(now, repository.place);
  }

  forget({ place, root }: Repository): void {
    this.#recent.delete(root);
    this.database.sql('DELETE FROM repositories WHERE place = ?').run(place);
  }

  forgetUnused(before: number): void {
    const surplus = 'SELECT place FROM repositories ORDER BY checkedAt DESC LIMIT -1 OFFSET ?';
    const sql = `DELETE FROM repositories WHERE checkedAt < ? OR place IN (${surplus})`;
    if (this.database.sql(sql).run(before, MAX_REPOSITORIES) > 0) this.#reload();
  }

  #reload(): void {
    const rows = this.database.sql<{ root: string }>('SELECT root FROM repositories').all();
    this.#roots = new Set(rows.map(({ root }) => root));
    this.#recent.clear();
  }
}
