import { join } from 'node:path';
import { Hashes } from '../../formats/hashes.js';
import { makeDirectory } from '../../protocol/locations.js';
import type { CacheSettings } from '../config/settings.js';
import type { Blob } from './files/blob.js';
import { Blobs } from './files/blobs.js';
import { Space } from './files/eviction.js';
import { isOnNetwork } from './files/file-system.js';
import { Leases } from './files/leases.js';
import { Packs } from './files/packs.js';
import { Partials } from './files/partials.js';
import { Promotion } from './files/promotion.js';
import { Volumes } from './files/volumes.js';
import { Index } from './index/index.js';
import { migrate } from './index/schema.js';
import { adoptBlobs, recoverFromCrash } from './recovery.js';

export interface StoreOptions {
  cacheDir: string;
  settings: () => CacheSettings;
  now: () => number;
  warn: (message: string) => void;
}

/** The index, and the blobs and partials on the volumes that it knows. */
export class Store extends Index {
  readonly volumes: Volumes;
  readonly packs: Packs;
  readonly leases: Leases;
  readonly space: Space;
  readonly blobs: Blobs;
  readonly partials: Partials;
  readonly promotion: Promotion;
  readonly settings: () => CacheSettings;
  readonly #isOnNetwork: boolean;

  /** The caller holds the cache directory's lock. */
  constructor({ cacheDir, settings, now, warn }: StoreOptions) {
    makeDirectory(cacheDir, 0o700);
    super(join(cacheDir, 'index.db'), now);
    this.settings = settings;
    this.#isOnNetwork = isOnNetwork(cacheDir);
    this.volumes = new Volumes(cacheDir, () => settings().volumes);
    this.packs = new Packs(this, this.volumes);
    this.leases = new Leases(this, this.volumes, this.packs);
    this.space = new Space(this, this.volumes, this.leases, this.packs, settings);
    this.blobs = new Blobs(this, this.volumes, this.leases, this.space, this.packs);
    this.partials = new Partials(this, this.volumes, this.leases, this.space);
    this.promotion = new Promotion(this, this.volumes, this.blobs, this.packs, this.space);
    this.database.onReplaced = (damage) => {
      warn(`${damage.message}; it was set aside, and rebuilt from the cached files`);
      this.forgetRecent();
      this.#prepareIndex();
    };
    this.#prepareIndex();
    recoverFromCrash(this, this.volumes, this.promotion);
    this.packs.removeStrays();
  }

  /**
   * Stores bytes that did not come from a transfer. They can be found by SHA-512 too. Having a copy
   * does not show that anyone could fetch them, so a blob that is private stays so.
   */
  async add(
    bytes: AsyncIterable<Buffer>,
    options: { private: boolean; claimed?: boolean },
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
      const [existing] = digests.flatMap(({ hex }) => this.files.blob(hex) ?? []);
      partial.private ||= existing?.private ?? false;
      const blob = await this.promotion.promote(partial, digests);
      if (options.claimed && !existing) this.files.setClaimed(blob.sha256);
      return { blob, alreadyHeld: existing !== undefined };
    } finally {
      await this.partials.discard(partial);
    }
  }

  #prepareIndex(): void {
    if (migrate(this.database, { onNetwork: this.#isOnNetwork }))
      adoptBlobs(this, this.volumes, this.packs);
  }
}
