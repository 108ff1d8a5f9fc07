import { Claims } from './claims.js';
import { Counters } from './counters.js';
import { Database, GroupCommit } from './database.js';
import { Entries } from './entries.js';
import { Files } from './files.js';
import { History } from './history.js';
import { Versions } from './versions.js';

/** The SQLite file that knows what the store holds, table by table. */
export class Index {
  readonly database: Database;
  readonly commits: GroupCommit;
  readonly files: Files;
  readonly entries: Entries;
  readonly claims: Claims;
  readonly versions: Versions;
  readonly counters: Counters;
  readonly history: History;

  constructor(
    path: string,
    /** The clock by which uses are dated. */
    readonly now: () => number,
  ) {
    this.database = new Database(path);
    this.commits = new GroupCommit(this.database);
    this.files = new Files(this.database);
    this.entries = new Entries(this.database);
    this.claims = new Claims(this.database);
    this.versions = new Versions(this.database);
    this.counters = new Counters(this.database);
    this.history = new History(this.database, now);
    this.database.onRolledBack = () => this.forgetRecent();
  }

  /** Writes down what hits have gathered in memory. */
  flush(): void {
    this.files.flushUses();
    this.counters.flush();
  }

  forgetRecent(): void {
    this.files.forgetRecent();
    this.entries.forgetRecent();
  }

  close(): void {
    try {
      this.history.flush();
      this.flush();
    } finally {
      this.database.close();
    }
  }
}
