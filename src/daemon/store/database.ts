import Libsql from 'libsql';
import { diskError } from '../../errors.js';

export type Value = string | number | boolean | null | undefined | object;

export interface Statement<Row> {
  /** Returns how many rows changed. */
  run(...values: Value[]): number;
  get(...values: Value[]): Row | undefined;
  all(...values: Value[]): Row[];
}

/** Columns that SQLite has no type for. Others come back as they are, with NULL as undefined. */
export type Decoding = Readonly<Record<string, 'json' | 'boolean'>>;

/** libsql behind a thin typed wrapper, which keeps away the bindings that abort the process. */
export class Database {
  readonly #connection: Libsql.Database;
  readonly #prepared = new Map<string, Libsql.Statement>();
  #depth = 0;

  constructor(path: string) {
    this.#connection = new Libsql(path);
  }

  exec(sql: string): void {
    guarded(() => this.#connection.exec(sql));
  }

  /** Prepared once for each text. */
  sql<Row = never>(text: string, decoding: Decoding = {}): Statement<Row> {
    const statement = this.#prepared.get(text) ?? guarded(() => this.#connection.prepare(text));
    this.#prepared.set(text, statement);
    // The schema vouches for the shape of a row; this is the one place that takes its word.
    const toRow = (row: unknown): Row => decode(row as Record<string, unknown>, decoding) as Row;
    return {
      run: (...values) => guarded(() => statement.run(values.map(encode)).changes),
      all: (...values) => guarded(() => statement.all(values.map(encode))).map(toRow),
      get: (...values) => {
        const row = guarded(() => statement.get(values.map(encode)));
        return row === undefined ? undefined : toRow(row);
      },
    };
  }

  /** One inside another becomes part of the outer one. */
  transaction<T>(work: () => T): T {
    if (this.#depth > 0) return work();
    this.sql('BEGIN').run();
    this.#depth++;
    try {
      const result = work();
      this.sql('COMMIT').run();
      return result;
    } catch (error) {
      if (this.#connection.inTransaction) this.exec('ROLLBACK');
      throw error;
    } finally {
      this.#depth--;
    }
  }

  close(): void {
    this.#prepared.clear();
    this.#connection.close();
  }
}

function guarded<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw diskError('use the cache index', error);
  }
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
