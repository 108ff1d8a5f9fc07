import { existsSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Hashes } from '../../formats/hashes.js';
import type { CacheSettings } from '../config/settings.js';
import type { Blob } from './blob.js';
import { Blobs } from './blobs.js';
import { Claims } from './claims.js';
import { Counters } from './counters.js';
import { Database } from './database.js';
import { Entries } from './entries.js';
import { Files } from './files.js';
import { Leases } from './leases.js';
import { Partials } from './partials.js';
import type { StoreParts } from './parts.js';
import { Promotion } from './promotion.js';
import { migrate } from './schema.js';
import { Space } from './space.js';
import { Volumes } from './volumes.js';

export interface StoreOptions {
  cacheDir: string;
  settings: () => CacheSettings;
  now: () => number;
}

/** Blobs, partials, entries and claims: files on the volumes, and the index that knows them. */
export class Store implements StoreParts {
  readonly database: Database;
  readonly files: Files;
  readonly entries: Entries;
  readonly claims: Claims;
  readonly counters: Counters;
  readonly volumes: Volumes;
  readonly leases = new Leases(this);
  readonly space = new Space(this, this.leases);
  readonly blobs = new Blobs(this, this.leases, this.space);
  readonly partials = new Partials(this, this.leases, this.space);
  readonly promotion = new Promotion(this, this.blobs, this.space);
  readonly settings: () => CacheSettings;
  readonly now: () => number;

  /** The caller holds the cache directory's lock. */
  constructor({ cacheDir, settings, now }: StoreOptions) {
    mkdirSync(cacheDir, { recursive: true, mode: 0o700 });
    this.settings = settings;
    this.now = now;
    this.volumes = new Volumes(cacheDir, () => settings().volumes);
    this.database = new Database(join(cacheDir, 'index.db'));
    migrate(this.database);
    this.files = new Files(this.database);
    this.entries = new Entries(this.database);
    this.claims = new Claims(this.database);
    this.counters = new Counters(this.database);
    this.#recover();
  }

  /** Stores bytes that did not come from a transfer. They can be found by SHA-512 too. */
  async add(
    bytes: AsyncIterable<Buffer>,
    options: { private: boolean },
  ): Promise<{ blob: Blob; alreadyHeld: boolean }> {
    const partial = this.partials.create();
    partial.private = options.private;
    const hashes = new Hashes(['sha-256', 'sha-512']);
    try {
      for await (const chunk of bytes) {
        hashes.update(chunk);
        await partial.write(partial.heldBytes, [chunk]);
      }
      const digests = hashes.digests();
      const alreadyHeld = digests.some(({ hex }) => this.files.blob(hex));
      return { blob: await this.promotion.promote(partial, digests), alreadyHeld };
    } finally {
      await this.partials.discard(partial);
    }
  }

  /** Writes down what hits have gathered in memory. */
  flush(): void {
    this.files.flushUses();
    this.counters.flush();
  }

  close(): void {
    try {
      this.flush();
    } finally {
      this.database.close();
    }
  }

  /** After a crash: finishes promotions, and removes partials that never reached a checkpoint. */
  #recover(): void {
    for (const row of this.files.partials()) {
      if (row.becoming) this.promotion.recover(row, row.becoming);
    }
    for (const { path } of this.volumes.directories('partials')) {
      const names = existsSync(path) ? readdirSync(path) : [];
      for (const name of names.filter((id) => /^[\da-f]{32}$/.test(id) && !this.files.get(id))) {
        rmSync(join(path, name), { force: true });
      }
    }
  }
}
