import type { Database } from './database.js';

/** Running totals that outlive the daemon. Additions gather in memory until `flush`. */
export class Counters {
  readonly #pending = new Map<string, number>();

  constructor(private readonly database: Database) {}

  add(name: string, amount: number): void {
    if (amount > 0) this.#pending.set(name, (this.#pending.get(name) ?? 0) + amount);
  }

  totals(): Map<string, number> {
    const rows = this.database.sql<{ name: string; value: number }>('SELECT * FROM counters').all();
    const totals = new Map(this.#pending);
    for (const { name, value } of rows) totals.set(name, value + (totals.get(name) ?? 0));
    return totals;
  }

  flush(): void {
    if (this.#pending.size === 0) return;
    const sql = 'INSERT INTO counters VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = value + ?2';
    this.database.transaction(() => {
      for (const [name, amount] of this.#pending) this.database.sql(sql).run(name, amount);
    });
    this.#pending.clear();
  }
}
