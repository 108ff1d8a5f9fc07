import { LRUCache } from 'lru-cache';
import type { Extents } from '../../../http/extents.js';
import { bestEffort } from './best-effort.js';
import type { Database, Decoding } from './database.js';

/** How a file looked when it was last known to be right. */
export interface Stamp {
  size: number;
  mtimeMs: number;
}

/** By volume. */
export type Stamps = Record<string, Stamp | undefined>;

interface FileRow {
  id: string;
  held: number;
  volumes: string[];
  version?: string;
  private: boolean;
  pinned: boolean;
  usedAt: number;
}

export interface BlobRow extends FileRow {
  size: number;
  stamps: Stamps;
  extents?: undefined;
  /** Its digest was known before it was downloaded. */
  claimed?: boolean;
  /** A small blob has no file of its own, but lies at this place in a pack on its one volume. */
  pack?: string;
  packOffset?: number;
}

export interface PartialRow extends FileRow {
  size?: number;
  extents: Extents;
  /** Those of the extents that are from an older version, and are not verified yet. */
  copied?: Extents;
  identity?: string;
  becoming?: string;
  stamps?: undefined;
}

export type Row = BlobRow | PartialRow;

interface Census {
  blobs: number;
  partials: number;
  pinnedBytes: number;
}

const MAX_PARTIAL_NAMES = 10_000;

const COLUMNS: Decoding = {
  volumes: 'json',
  stamps: 'json',
  extents: 'json',
  copied: 'json',
  private: 'boolean',
  pinned: 'boolean',
  claimed: 'boolean',
};

/** The index's rows of blobs and partials. */
export class Files {
  readonly #recent = new LRUCache<string, Row | false>({ max: 10_000 });
  /** Uses wait here for `flushUses`, so that a hit writes nothing. */
  readonly #uses = new Map<string, number>();
  #heldBytes: number | undefined;
  /** The names of all partials, and of some that are gone. If there are too many, the index is asked instead. */
  #partialNames: Set<string> | undefined;

  constructor(private readonly database: Database) {}

  get heldBytes(): number {
    const sql = `SELECT value FROM counters WHERE name = 'held'`;
    return (this.#heldBytes ??= this.database.sql<{ value: number }>(sql).get()?.value ?? 0);
  }

  get(id: string): Row | undefined {
    let row = this.#recent.get(id);
    if (row === undefined) {
      row = this.database.sql<Row>('SELECT * FROM files WHERE id = ?', COLUMNS).get(id) ?? false;
      this.#recent.set(id, row);
    }
    return row || undefined;
  }

  blob(sha256: string): BlobRow | undefined {
    const row = this.get(sha256);
    return row?.extents ? undefined : row;
  }

  /** The partials that a digest or a version names, the fullest first. */
  partialsNamed(name: string): PartialRow[] {
    const known = this.#knownPartialNames();
    if (known.size <= MAX_PARTIAL_NAMES && !known.has(name)) return [];
    const where =
      '(version = ?1 AND extents IS NOT NULL) OR (identity = ?1 AND extents IS NOT NULL)';
    if (!this.database.exists(`files WHERE ${where}`, name)) return [];
    return this.#select<PartialRow>(where, name).sort((a, b) => b.held - a.held);
  }

  partials(): PartialRow[] {
    const sql = 'SELECT * FROM files INDEXED BY partials_by_version WHERE extents IS NOT NULL';
    return this.database.sql<PartialRow>(sql, COLUMNS).all();
  }

  /** The SHA-256 of up to `limit` blobs. `prefix` is lower-case hex, all of which sorts before "g". */
  blobsStartingWith(prefix: string, limit: number): string[] {
    const where = 'id >= ? AND id < ? AND extents IS NULL ORDER BY id LIMIT ?';
    return this.#select<Row>(where, prefix, `${prefix}g`, limit).map(({ id }) => id);
  }

  /** Every row, a page at a time, so that rows may be removed on the way. */
  *all(): Generator<Row> {
    for (let after = ''; ;) {
      const page = this.#select<Row>('id > ? ORDER BY id LIMIT 500', after);
      yield* page;
      const last = page.at(-1);
      if (!last) return;
      after = last.id;
    }
  }

  /** The unpinned files, in the order in which they are evicted. */
  *leastRecentlyUsed(): Generator<Row> {
    this.flushUses();
    const where = 'pinned = 0 AND (usedAt, id) > (?, ?) ORDER BY usedAt, id LIMIT 16';
    for (let page = this.#select<Row>(where, -1, ''); ;) {
      yield* page;
      const last = page.at(-1);
      if (!last) return;
      page = this.#select<Row>(where, last.usedAt, last.id);
    }
  }

  /** Newest first. */
  mostRecentlyUsed(limit: number): Row[] {
    this.flushUses();
    return [0, 1]
      .flatMap((pinned) => this.#select('pinned = ? ORDER BY usedAt DESC LIMIT ?', pinned, limit))
      .sort((a, b) => b.usedAt - a.usedAt)
      .slice(0, limit);
  }

  /** Reads every row. */
  census(): Census {
    const sql = `SELECT count(stamps) AS blobs, count(extents) AS partials, total(held * pinned) AS pinnedBytes FROM files`;
    return this.database.sql<Census>(sql).get() ?? { blobs: 0, partials: 0, pinnedBytes: 0 };
  }

  save(row: Row): void {
    const [partial, blob] = row.extents ? [row, undefined] : [undefined, row];
    if (partial) this.#notePartial(partial);
    const growth = row.held - (this.get(row.id)?.held ?? 0);
    this.database
      .sql(
        `INSERT INTO files VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16)
         ON CONFLICT DO UPDATE SET (size, held, volumes, version, private, pinned, usedAt, stamps,
           extents, identity, becoming, copied) = (?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?16)`,
      )
      .run(
        row.id,
        row.size,
        row.held,
        row.volumes,
        row.version,
        row.private,
        row.pinned,
        row.usedAt,
        row.stamps,
        row.extents,
        partial?.identity,
        partial?.becoming,
        blob?.claimed === true,
        blob?.pack,
        blob?.packOffset,
        partial?.copied,
      );
    this.#recent.set(row.id, { ...row });
    if (this.#heldBytes !== undefined) this.#heldBytes += growth;
  }

  delete(id: string): void {
    this.#changed(id);
    this.database.sql('DELETE FROM files WHERE id = ?').run(id);
  }

  /** Also drops any pin that a repository's generation has on it, so that this setting lasts. */
  setPinned(id: string, pinned: boolean): void {
    this.#changed(id);
    this.database.sql('DELETE FROM generation_pins WHERE blob = ?').run(id);
    this.database.sql('UPDATE files SET pinned = ? WHERE id = ?').run(pinned, id);
  }

  moveToPack(
    id: string,
    { volume, pack, packOffset }: { volume: string; pack: string; packOffset: number },
  ): void {
    this.#recent.delete(id);
    this.database
      .sql('UPDATE files SET (volumes, pack, packOffset) = (?, ?, ?) WHERE id = ?')
      .run([volume], pack, packOffset, id);
  }

  /** When the file that is next to be evicted was last used. */
  oldestUse(): number | undefined {
    return this.database
      .sql<{ usedAt?: number }>('SELECT min(usedAt) AS usedAt FROM files WHERE pinned = 0')
      .get()?.usedAt;
  }

  setClaimed(id: string): void {
    const row = this.blob(id);
    if (!row || row.claimed) return;
    this.database.sql('UPDATE files SET claimed = 1 WHERE id = ?').run(id);
    row.claimed = true;
  }

  /** Remembers that a new ID has no row, which saves a query. */
  noteNew(id: string): void {
    this.#recent.set(id, false);
  }

  noteUse(id: string, now: number): void {
    this.#uses.set(id, now);
  }

  flushUses(): void {
    if (this.#uses.size === 0) return;
    const uses = [...this.#uses].filter(([id]) => this.#recent.peek(id) !== false);
    this.#uses.clear();
    for (const [id, usedAt] of uses) {
      const row = this.#recent.peek(id);
      if (row) row.usedAt = usedAt;
    }
    const sql = `UPDATE files SET usedAt = use.value ->> 1 FROM json_each(?) AS use
                 WHERE files.id = use.value ->> 0`;
    const write = (): unknown => this.database.sql(sql).run(JSON.stringify(uses));
    bestEffort(() => this.database.transaction(write));
  }

  forgetRecent(): void {
    this.#recent.clear();
    this.#heldBytes = undefined;
  }

  #knownPartialNames(): Set<string> {
    if (this.#partialNames) return this.#partialNames;
    this.#partialNames = new Set();
    for (const row of this.partials()) this.#notePartial(row);
    return this.#partialNames;
  }

  #notePartial({ version, identity }: PartialRow): void {
    const names = this.#partialNames;
    for (const name of [version, identity])
      if (names && name && names.size <= MAX_PARTIAL_NAMES) names.add(name);
  }

  #changed(id: string): void {
    this.#recent.delete(id);
    this.#heldBytes = undefined;
  }

  #select<T extends Row>(where: string, ...values: (string | number)[]): T[] {
    return this.database.sql<T>(`SELECT * FROM files WHERE ${where}`, COLUMNS).all(...values);
  }
}
