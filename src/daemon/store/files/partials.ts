import { byteCount, type Extents } from '../../../http/extents.js';
import type { PartialRow } from '../index/files.js';
import type { Leases } from './leases.js';
import { newPartialId } from '../index/names.js';
import { Partial } from './partial.js';
import type { Index } from '../index/index.js';
import type { Volumes } from './volumes.js';
import type { Space } from './eviction.js';

/** Opens and closes partials. Each is open at most once, and cannot be evicted meanwhile. */
export class Partials {
  constructor(
    private readonly index: Index,
    private readonly volumes: Volumes,
    private readonly leases: Leases,
    private readonly space: Space,
  ) {}

  /** The closed partials that a digest or a version names, less any bytes that their files have lost. */
  named(name: string): PartialRow[] {
    return this.index.files
      .partialsNamed(name)
      .filter((row) => !this.leases.has(row.id))
      .map((row) => this.#checked(row));
  }

  create(): Partial {
    const id = newPartialId();
    const volumes = this.volumes.chooseFor(id);
    const extents: Extents = [];
    this.index.files.noteNew(id);
    return this.open({ id, volumes, extents, held: 0, private: false, pinned: false, usedAt: 0 });
  }

  open(row: PartialRow): Partial {
    const partial = new Partial(row, this.volumes.layoutOf(row), this.index, this.space);
    this.leases.take(row.id);
    this.space.writers.add(partial);
    return partial;
  }

  /** Keeps what has arrived, for next time. */
  async close(partial: Partial): Promise<void> {
    const unwanted =
      partial.transient || partial.heldBytes === 0 || this.space.isOversize(partial.heldBytes);
    if (unwanted || this.leases.wasRemoved(partial.id)) return this.discard(partial);
    try {
      await partial.checkpoint();
    } finally {
      await this.release(partial);
    }
  }

  async discard(partial: Partial): Promise<void> {
    try {
      await partial.seal();
      this.leases.remove(partial.toRow());
    } finally {
      await this.release(partial);
    }
  }

  /** For one that has become a blob, or that `close` and `discard` are done with. */
  async release(partial: Partial): Promise<void> {
    this.space.writers.delete(partial);
    this.leases.release(partial.id);
    await partial.file.close();
  }

  #checked(row: PartialRow): PartialRow {
    const { files } = this.index;
    const layout = this.volumes.layoutOf(row);
    const stamps = layout.stamps();
    const extents = layout.surviving(row.extents, stamps);
    const checked = {
      ...row,
      extents,
      held: byteCount(extents),
      volumes: this.volumes.replaceLost(row.volumes, (volume) => !stamps[volume]),
    };
    // Saved at once: a new write could recreate a lost file, with holes where these bytes were.
    if (checked.held < row.held) files.save(checked);
    return checked;
  }
}
