import type { Row } from '../index/files.js';
import type { Index } from '../index/index.js';
import type { Packs } from './packs.js';
import type { Volumes } from './volumes.js';

/**
 * Which blobs and partials are in use. One that is removed leaves the index at once, and the disk
 * when its last lease ends.
 */
export class Leases {
  readonly #counts = new Map<string, number>();
  readonly #removed = new Map<string, Row>();

  constructor(
    private readonly index: Index,
    private readonly volumes: Volumes,
    private readonly packs: Packs,
  ) {}

  has(id: string): boolean {
    return this.#counts.has(id);
  }

  ids(): Iterable<string> {
    return this.#counts.keys();
  }

  take(id: string): void {
    this.#counts.set(id, (this.#counts.get(id) ?? 0) + 1);
    this.index.files.noteUse(id, this.index.now());
  }

  release(id: string): void {
    const count = (this.#counts.get(id) ?? 1) - 1;
    if (count > 0) {
      this.#counts.set(id, count);
      return;
    }
    this.#counts.delete(id);
    const removed = this.#removed.get(id);
    if (!removed) return;
    this.#removed.delete(id);
    // The same bytes may have been stored again meanwhile.
    const again = this.index.files.get(id);
    const kept = again && (again.extents ?? !again.pack) ? again.volumes : [];
    const volumes = removed.volumes.filter((volume) => !kept.includes(volume));
    this.volumes.layoutOf({ id, volumes }).remove();
  }

  wasRemoved(id: string): boolean {
    return this.#removed.has(id);
  }

  /** Removes a blob or partial, with the entries and claims that lead to it. */
  remove(row: Row): void {
    const { database, files, entries } = this.index;
    // The file goes first: on a full disk the index needs that room to record the removal.
    // Whoever reads a packed blob has its bytes in memory.
    if (!row.extents && row.pack) this.packs.erase(row);
    else if (this.has(row.id)) this.#removed.set(row.id, row);
    else this.volumes.layoutOf(row).remove();
    database.transaction(() => {
      files.delete(row.id);
      if (!row.extents) entries.deleteWithBlob(row.id);
      else if (row.version && files.partialsNamed(row.version).length === 0)
        entries.deleteAwaiting(row.version);
    });
  }
}
