import { existsSync, renameSync } from 'node:fs';
import Libsql from 'libsql';
import { diskError, messageOf } from '../../../errors.js';

export type Value = string | number | boolean | null | undefined | object;

export interface Statement<Row> {
  /** Returns how many rows changed. */
  run(...values: Value[]): number;
  get(...values: Value[]): Row | undefined;
  all(...values: Value[]): Row[];
}

/** Columns that SQLite has no type for. Others come back as they are, with NULL as undefined. */
export type Decoding = Readonly<Record<string, 'json' | 'boolean'>>;

/**
 * libsql behind a thin typed wrapper, which never binds a value that would abort the process. A file
 * that turns out damaged is set aside for an empty one, and what met the damage is run again.
 */
export class Database {
  /** Called with the new, empty database. Without it, damage is just an error. */
  onReplaced: ((damage: Error) => void) | undefined;
  /** Called on a rollback, so that rows which are cached in memory can be dropped. */
  onRolledBack: (() => void) | undefined;
  readonly #prepared = new Map<string, Libsql.Statement>();
  #connection: Libsql.Database;
  #inTransaction = false;
  #isLogShort = false;

  constructor(private readonly path: string) {
    this.#connection = this.#guarded(() => new Libsql(path));
  }

  exec(sql: string): void {
    this.#guarded(() => this.#connection.exec(sql));
  }

  /** Prepared once for each text. */
  sql<Row = never>(text: string, decoding: Decoding = {}): Statement<Row> {
    // The schema guarantees the shape of a row. This is the one place that relies on it without a
    // check.
    const toRow = (row: unknown): Row => decode(row as Record<string, unknown>, decoding) as Row;
    return {
      run: (...values) => this.#guarded(() => this.#prepare(text).run(values.map(encode)).changes),
      all: (...values) =>
        this.#guarded(() => this.#prepare(text).all(values.map(encode)).map(toRow)),
      get: (...values) =>
        this.#guarded(() => {
          const row = this.#prepare(text).get(values.map(encode));
          return row === undefined ? undefined : toRow(row);
        }),
    };
  }

  /** libsql answers this several times faster than it returns an empty list. */
  exists(from: string, ...values: Value[]): boolean {
    return this.sql<object>(`SELECT 1 FROM ${from} LIMIT 1`).get(...values) !== undefined;
  }

  /** One inside another becomes part of the outer one. */
  transaction<T>(work: () => T): T {
    if (this.#inTransaction) return work();
    return this.#guarded(() => {
      this.#inTransaction = true;
      try {
        this.sql('BEGIN').run();
        const result = work();
        this.sql('COMMIT').run();
        return result;
      } catch (error) {
        this.onRolledBack?.();
        if (this.#connection.inTransaction) this.exec('ROLLBACK');
        throw error;
      } finally {
        this.#inTransaction = false;
      }
    });
  }

  /** The bytes of its pages that are in use, and of those that wait to be used again. */
  get size(): { used: number; free: number } {
    const sql = `SELECT (page_count - freelist_count) * page_size AS used, freelist_count * page_size AS free
      FROM pragma_page_count, pragma_freelist_count, pragma_page_size`;
    return this.sql<{ used: number; free: number }>(sql).get() ?? { used: 0, free: 0 };
  }

  /** The log is then reused after 32 pages instead of SQLite's thousand. */
  keepLogShort(isShort: boolean): void {
    if (isShort === this.#isLogShort) return;
    this.#isLogShort = isShort;
    this.exec(`PRAGMA wal_autocheckpoint = ${isShort ? 32 : 1000}`);
    if (isShort) this.emptyLog();
  }

  emptyLog(): void {
    this.exec('PRAGMA wal_checkpoint(TRUNCATE)');
  }

  /** Leaves everything in the one file, which can then be copied by itself. */
  close(): void {
    try {
      this.emptyLog();
    } finally {
      this.#disconnect();
    }
  }

  #prepare(text: string): Libsql.Statement {
    const statement = this.#prepared.get(text) ?? this.#connection.prepare(text);
    this.#prepared.set(text, statement);
    return statement;
  }

  #guarded<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      const failure = diskError('use the cache index', error);
      const { onReplaced } = this;
      if (!onReplaced || this.#inTransaction || !isDamage(failure.cause)) throw failure;
      this.onReplaced = undefined;
      try {
        this.#replace();
        onReplaced(failure);
        return this.#guarded(work);
      } finally {
        this.onReplaced = onReplaced;
      }
    }
  }

  #replace(): void {
    // Moved before it is closed: closing removes the log, which belongs with the damaged file.
    for (const suffix of ['', '-wal', '-shm']) {
      if (existsSync(this.path + suffix))
        renameSync(this.path + suffix, `${this.path}.damaged${suffix}`);
    }
    this.#disconnect();
    this.#connection = this.#guarded(() => new Libsql(this.path));
  }

  #disconnect(): void {
    this.#prepared.clear();
    this.#connection.close();
  }
}

/** SQLite has no checksums, so damage inside a JSON column shows only when it is parsed. */
function isDamage(error: unknown): boolean {
  return (
    error instanceof SyntaxError ||
    /malformed|not a database|unsupported file format/.test(messageOf(error))
  );
}

function encode(value: Value): string | number | null {
  if (value === undefined || value === null) return null;
  if (typeof value === 'boolean') return Number(value);
  return typeof value === 'object' ? JSON.stringify(value) : value;
}

function decode(row: Record<string, unknown>, decoding: Decoding): Record<string, unknown> {
  const decoded: Record<string, unknown> = {};
  for (const [column, value] of Object.entries(row)) {
    if (value === null || column === '_metadata') continue;
    if (decoding[column] === 'boolean') decoded[column] = value === 1;
    else if (decoding[column] && typeof value === 'string') decoded[column] = JSON.parse(value);
    else decoded[column] = value;
  }
  return decoded;
}

interface Change {
  work: () => void;
  resolve: () => void;
  reject: (error: unknown) => void;
}

/** A commit costs far more than a row, so the changes of one turn of the event loop share one. */
export class GroupCommit {
  #waiting: Change[] = [];

  constructor(private readonly database: Database) {}

  /** Resolves once `work` is committed. If someone else's fails, it is rolled back and run again. */
  add(work: () => void): Promise<void> {
    if (this.#waiting.length === 0) setImmediate(() => this.#commit(this.#waiting.splice(0)));
    return new Promise((resolve, reject) => this.#waiting.push({ work, resolve, reject }));
  }

  #commit(changes: readonly Change[]): void {
    try {
      this.database.transaction(() => changes.forEach(({ work }) => work()));
      for (const { resolve } of changes) resolve();
    } catch (error) {
      if (changes.length === 1) changes[0]?.reject(error);
      else for (const change of changes) this.#commit([change]);
    }
  }
}
