import { PERIODS, type Period, type TrafficBytes } from '../../../protocol/dashboard.js';
import { bestEffort } from './best-effort.js';
import type { Database } from './database.js';
import { intervalsOf } from './periods.js';

export const HISTORY_SCHEMA = `;
  CREATE TABLE history (
    period         TEXT,
    start          INTEGER,           -- of an interval of that period
    host           TEXT,              -- empty for all the hosts that there was no room for
    reason         TEXT,              -- of a miss; empty for savings
    requests       INTEGER NOT NULL,  -- that missed
    savedBytes     INTEGER NOT NULL,
    networkBytes   INTEGER NOT NULL,
    sharedBytes    INTEGER NOT NULL,
    tunnelledBytes INTEGER NOT NULL,
    PRIMARY KEY (period, start, host, reason)
  ) WITHOUT ROWID
`;

const MAX_PENDING_HOSTS = 500;
/** The most rows in one interval. Past this, the smaller half are merged into one. */
const MAX_ROWS = 200;
const MAX_HOST_LENGTH = 255;

const SUMS = `total(requests) AS requests, total(savedBytes) AS savedBytes,
  total(networkBytes) AS networkBytes, total(sharedBytes) AS sharedBytes,
  total(tunnelledBytes) AS tunnelledBytes`;

export interface Amounts extends TrafficBytes {
  requests: number;
}

export interface HostAmounts extends Amounts {
  host: string;
  reason: string;
}

/** Traffic by time, host and reason, in a bounded number of rows. It gathers in memory until `flush`. */
export class History {
  readonly #pending = new Map<string, Map<string, Amounts>>();
  #pendingSince = 0;

  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  /** The running totals, to add to before the next `flush`. The reason for a miss must be one of a fixed few. */
  of(host: string, reason = ''): Amounts {
    const byReason = this.#pending.get(host) ?? this.#admit(host);
    let amounts = byReason.get(reason);
    if (!amounts) {
      amounts = { requests: 0, savedBytes: 0, networkBytes: 0, sharedBytes: 0, tunnelledBytes: 0 };
      byReason.set(reason, amounts);
    }
    return amounts;
  }

  /** Only the intervals that had traffic. */
  byInterval(period: Period, since: number): (Amounts & { start: number })[] {
    const sql = `SELECT start, ${SUMS} FROM history WHERE period = ? AND start >= ? GROUP BY start`;
    return this.database.sql<Amounts & { start: number }>(sql).all(period, since);
  }

  /** Every row of the hosts that cost most. */
  byHost(period: Period, since: number, hosts: number): HostAmounts[] {
    const rows = `history WHERE period = ?1 AND start >= ?2 AND host != ''`;
    const costliest = `SELECT host FROM ${rows} GROUP BY host
      ORDER BY total(networkBytes + tunnelledBytes) DESC LIMIT ?3`;
    const sql = `SELECT host, reason, ${SUMS} FROM ${rows} AND host IN (${costliest}) GROUP BY host, reason`;
    return this.database.sql<HostAmounts>(sql).all(period, since, hosts);
  }

  flush(): void {
    if (this.#pending.size === 0) return;
    const write = (): void => PERIODS.forEach((period) => this.#write(period));
    bestEffort(() => this.database.transaction(write));
    this.#pending.clear();
  }

  #admit(asked: string): Map<string, Amounts> {
    if (this.#pending.size === 0) this.#pendingSince = this.now();
    const hasRoom = this.#pending.size < MAX_PENDING_HOSTS && asked.length <= MAX_HOST_LENGTH;
    const host = hasRoom ? asked : '';
    const byReason = this.#pending.get(host) ?? new Map<string, Amounts>();
    this.#pending.set(host, byReason);
    return byReason;
  }

  #write(period: Period): void {
    const { last, cutoff } = intervalsOf(period, this.#pendingSince);
    for (const [host, byReason] of this.#pending) {
      for (const [reason, amounts] of byReason)
        this.#add(period, last, { host, reason, ...amounts });
    }
    this.database.sql('DELETE FROM history WHERE period = ? AND start < ?').run(period, cutoff);
    this.#mergeSmallest(period, last);
  }

  #add(period: Period, start: number, row: HostAmounts): void {
    const bytes = [row.savedBytes, row.networkBytes, row.sharedBytes, row.tunnelledBytes];
    this.database
      .sql(
        `INSERT INTO history VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9) ON CONFLICT DO UPDATE SET
           requests = requests + ?5, savedBytes = savedBytes + ?6, networkBytes = networkBytes + ?7,
           sharedBytes = sharedBytes + ?8, tunnelledBytes = tunnelledBytes + ?9`,
      )
      .run(period, start, row.host, row.reason, row.requests, ...bytes);
  }

  #mergeSmallest(period: Period, start: number): void {
    const rows = 'history WHERE period = ?1 AND start = ?2';
    const excess = this.database.sql<object>(`SELECT 1 FROM ${rows} LIMIT 1 OFFSET ${MAX_ROWS}`);
    if (!excess.get(period, start)) return;
    const smallest = `${rows} AND (host, reason) NOT IN (SELECT host, reason FROM ${rows}
      ORDER BY savedBytes + networkBytes + tunnelledBytes DESC, host, reason LIMIT ${MAX_ROWS / 2})`;
    const merged = this.database.sql<Amounts>(`SELECT ${SUMS} FROM ${smallest}`).get(period, start);
    this.database.sql(`DELETE FROM ${smallest}`).run(period, start);
    if (merged) this.#add(period, start, { host: '', reason: '', ...merged });
  }
}
