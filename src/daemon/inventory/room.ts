import { statfsSync, statSync } from 'node:fs';
import { diskError } from '../../errors.js';
import { SPARE_BYTES, type RoomRequest, type RoomResult } from '../../protocol/cache.js';
import { fragmentSizeOf, spaceOf } from '../store/files/file-system.js';
import { PACK_BYTES } from '../store/files/packs.js';
import { bestEffort } from '../store/index/best-effort.js';
import type { Row } from '../store/index/files.js';
import type { Store } from '../store/store.js';

/** Gives way to an output that shares a disk with the cache. */
export function makeRoom(store: Store, { directory, bytes, dryRun }: RoomRequest): RoomResult {
  const { device, free } = diskOf(directory);
  const isOnDisk = (path: string): boolean =>
    statSync(path, { throwIfNoEntry: false })?.dev === device;
  const partials = store.volumes.directories('partials');
  const volumes = partials.filter(({ path }) => isOnDisk(path)).map(({ volume }) => volume);
  if (volumes.length === 0) return { hasRoom: false };

  const rows: Row[] = [];
  let [freed, packed] = [0, 0];
  for (const row of store.files.leastRecentlyUsed()) {
    // A packed blob's room comes back only when its pack is rewritten, so a pack's worth may not.
    if (free + freed - Math.min(packed, PACK_BYTES) >= bytes + SPARE_BYTES) break;
    const size = store.leases.has(row.id) ? 0 : bytesFreedBy(store, row, volumes);
    if (size === 0) continue;
    rows.push(row);
    freed += size;
    if (!row.extents && row.pack) packed += size;
  }
  const hasRoom = free + freed >= bytes;
  if (!hasRoom || dryRun) return { hasRoom };

  // A commit for each small file would take more room in the index's log than the file gives back.
  store.database.transaction(() => rows.forEach((row) => store.leases.remove(row)));
  store.counters.add('evicted-files', rows.length);
  store.counters.add(
    'evicted-bytes',
    rows.reduce((sum, { held }) => sum + held, 0),
  );
  if (packed > 0) bestEffort(() => store.packs.compact(Math.min(packed, PACK_BYTES)));
  return { hasRoom };
}

/** A blob that a mirror's tree has linked to frees nothing. */
function bytesFreedBy(store: Store, row: Row, volumes: string[]): number {
  const shared = volumes.filter((volume) => row.volumes.includes(volume));
  if (!row.extents && row.pack) return shared.length > 0 ? row.held : 0;
  const layout = store.volumes.layoutOf(row);
  return shared
    .map((volume) => statSync(layout.pathOn(volume), { throwIfNoEntry: false }))
    .reduce((sum, file) => sum + (file?.nlink === 1 ? file.blocks * 512 : 0), 0);
}

function diskOf(directory: string): { device: number; free: number } {
  try {
    const { free } = spaceOf(statfsSync(directory), () => fragmentSizeOf(directory));
    return { device: statSync(directory).dev, free };
  } catch (error) {
    throw diskError(`read ${directory}`, error);
  }
}
