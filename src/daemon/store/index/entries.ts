import { LRUCache } from 'lru-cache';
import type { StoredResponse } from '../../../http/freshness.js';
import { keyMd5 } from '../../../nginx/key/hashes.js';
import type { Database, Decoding, Value } from './database.js';

/** The most variants and separate ranges under one key. Past this the oldest goes. */
const MAX_ENTRIES_PER_KEY = 256;

/** The version of a response that has no body worth keeping, such as a redirect that we followed. */
export const NO_BODY = 'none';

export interface EntryResponse extends StoredResponse {
  /** The hash of the request headers that `Vary` names. */
  variant: string;
  /** Fetched with credentials. */
  private: boolean;
  /** A short hash of those credentials. */
  login?: string;
  /** For a private response, identifies who may have it offline. Empty if no login led to it. */
  owner?: string;
  /** Only the closing of the connection ended its body, and no digest verified it, so it may be cut. */
  mayBeCut?: boolean;
  /** Set if redirects led to this response: a fingerprint of the URL that gave it. */
  via?: string;
  /** Only a record in the shared tier ties this response to its blob. */
  fromRecord?: boolean;
  /** Set for a range without a validator, to which no other bytes may be joined. */
  loneRange?: string;
  /** Compressed because its request asked for that, and so only for requests that do. */
  compressed?: boolean;
  /** From a server whose certificate was not checked. */
  insecure?: boolean;
  /** Fetched with a login that its mount shares with its clients. */
  sharedLogin?: boolean;
}

/** A cache key's stored response. Its body is `blob` or, until there is one, the partial of `version`. */
export interface Entry {
  key: string;
  url: string;
  version: string;
  blob?: string;
  response: EntryResponse;
}

const COLUMNS: Decoding = { response: 'json' };

export class Entries {
  readonly #recent = new LRUCache<string, Entry[]>({
    maxSize: 8 * 1024 * 1024,
    sizeCalculation: (entries, key) => 200 + key.length + 2 * JSON.stringify(entries).length,
  });

  constructor(private readonly database: Database) {}

  /** Newest first. Found by the key's MD5 and confirmed by the whole key, as in nginx. */
  under(key: string): readonly Entry[] {
    let entries = this.#recent.get(key);
    if (!entries) {
      const [where, md5] = ['keyMd5 = ? AND key = ?', keyMd5(key)];
      const rows = this.database.exists(`entries WHERE ${where}`, md5, key)
        ? this.#select(where, md5, key)
        : [];
      entries = rows.reverse().sort((a, b) => b.response.receivedAt - a.response.receivedAt);
      this.#recent.set(key, entries);
    }
    return entries;
  }

  /** The entry that saving this one would replace. */
  inPlaceOf({ key, response }: Entry): Entry | undefined {
    return this.under(key).find((old) => slotOf(old.response) === slotOf(response));
  }

  /** Newest first. */
  withBlob(sha256: string, limit: number): Entry[] {
    return this.#select('blob = ? ORDER BY storedAt DESC LIMIT ?', sha256, limit);
  }

  /** The entries whose body is the partial of this version. */
  awaiting(version: string): Entry[] {
    return this.#select('blob IS NULL AND version = ?', version);
  }

  /** The entries that have a partial and whose URL starts like this, newest first. */
  unfinishedAt(prefix: string): Entry[] {
    const partials = 'SELECT version FROM files WHERE extents IS NOT NULL';
    const where = `blob IS NULL AND version IN (${partials}) AND instr(url, ?) = 1`;
    return this.#select(`${where} ORDER BY storedAt DESC`, prefix);
  }

  save(entry: Entry): void {
    const { key, url, version, blob, response } = entry;
    for (const old of this.under(key).slice(MAX_ENTRIES_PER_KEY - 1)) this.delete(old);
    this.#recent.delete(key);
    this.database
      .sql('INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)')
      .run(keyMd5(key), slotOf(response), key, url, version, blob, response, response.receivedAt);
  }

  delete(entry: Entry): void {
    const sql = 'DELETE FROM entries WHERE keyMd5 = ? AND slot = ?';
    this.#change(sql, keyMd5(entry.key), slotOf(entry.response));
  }

  /** Gives its blob to each entry of this version. */
  complete(version: string, sha256: string): void {
    this.#change('UPDATE entries SET blob = ? WHERE blob IS NULL AND version = ?', sha256, version);
  }

  /** Gives its blob to each entry whose version is this digest, whichever URL announced it. */
  completeAnnounced(digestName: string, sha256: string): void {
    const sql = 'UPDATE entries SET blob = ? WHERE blob IS NULL AND version > ? AND version < ?';
    this.#change(sql, sha256, `${digestName}@`, `${digestName}@~`);
  }

  /** For a blob that has become a partial again. */
  reopen(sha256: string): void {
    this.#change('UPDATE entries SET blob = NULL WHERE blob = ?', sha256);
  }

  deleteWithBlob(sha256: string): void {
    this.#change('DELETE FROM entries WHERE blob = ?', sha256);
  }

  deleteAwaiting(version: string): void {
    this.#change('DELETE FROM entries WHERE blob IS NULL AND version = ?', version);
  }

  /** Entries from before this time that have no bytes behind them: redirects, and those of lost partials. */
  deleteWithoutBody(before: number): number {
    const partials = 'SELECT 1 FROM files WHERE version = entries.version AND extents IS NOT NULL';
    return this.#change(
      `DELETE FROM entries WHERE blob IS NULL AND storedAt < ? AND NOT EXISTS (${partials})`,
      before,
    );
  }

  /** Redirects and errors have no blob by which they could be evicted. Returns how many went. */
  deleteOldestBodiless(count: number): number {
    const oldest = `SELECT rowid FROM entries WHERE blob IS NULL AND version = '${NO_BODY}' ORDER BY rowid LIMIT ?`;
    return this.#change(`DELETE FROM entries WHERE rowid IN (${oldest})`, count);
  }

  forgetRecent(): void {
    this.#recent.clear();
  }

  count(): number {
    const sql = 'SELECT count(*) AS count FROM entries';
    return this.database.sql<{ count: number }>(sql).get()?.count ?? 0;
  }

  #change(sql: string, ...values: Value[]): number {
    const changed = this.database.sql<{ key: string }>(`${sql} RETURNING key`).all(...values);
    for (const { key } of changed) this.#recent.delete(key);
    return changed.length;
  }

  #select(where: string, ...values: Value[]): Entry[] {
    const sql = `SELECT key, url, version, blob, response FROM entries WHERE ${where}`;
    return this.database.sql<Entry>(sql, COLUMNS).all(...values);
  }
}

/** An entry replaces the one that has its key and its slot. */
function slotOf(response: EntryResponse): string {
  const { variant, via, loneRange } = response;
  const apart = (response.compressed ? '/compressed' : '') + (response.insecure ? '/insecure' : '');
  return (
    [variant, via && 'followed', response.private ? 'private' : '', loneRange].join('/') + apart
  );
}
