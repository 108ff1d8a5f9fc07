import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { blobFiles, modeOf, namesIn, type BlobFile } from './files/blob-files.js';
import { STRIPE_SIZE } from './files/layout.js';
import type { PackedBlob, PackPlace, Packs } from './files/packs.js';
import type { Promotion } from './files/promotion.js';
import type { Volumes } from './files/volumes.js';
import type { BlobRow } from './index/files.js';
import type { Index } from './index/index.js';

/** Finishes promotions that a crash interrupted, and removes partials that never reached a checkpoint. */
export function recoverFromCrash({ files }: Index, volumes: Volumes, promotion: Promotion): void {
  for (const row of files.partials()) {
    if (row.becoming) promotion.recover(row, row.becoming);
  }
  for (const { path } of volumes.directories('partials')) {
    const strays = namesIn(path).filter((id) => /^[\da-f]{32}$/.test(id) && !files.get(id));
    for (const id of strays) rmSync(join(path, id), { force: true });
  }
}

/** Tells a new index of the blobs that are on disk. Their URLs are lost, but a digest finds them. */
export function adoptBlobs({ database, files, now }: Index, volumes: Volumes, packs: Packs): void {
  database.transaction(() => {
    for (const [sha256, group] of blobFiles(volumes)) files.save(rowOf(sha256, group, now()));
    for (const record of packs.blobs())
      if (!files.get(record.sha256)) files.save(packedRowOf(record, now()));
  });
}

function packedRowOf(record: PackedBlob & PackPlace, usedAt: number): BlobRow {
  const { sha256: id, bytes, volume, ...rest } = record;
  const size = bytes.length;
  return { ...rest, id, size, held: size, volumes: [volume], stamps: {}, pinned: false, usedAt };
}

function rowOf(id: string, group: BlobFile[], usedAt: number): BlobRow {
  const found = group.map(({ volume, path }) => {
    const { size, mode } = statSync(path);
    // Each file ends with the last stripe of its volume, which shows the order of the volumes.
    const turn = Math.floor((size - 1) / STRIPE_SIZE) % group.length;
    return { volume, size, mode: mode & 0o777, turn };
  });
  const size = Math.max(...found.map((file) => file.size));
  return {
    id,
    size,
    held: size,
    volumes: found.sort((a, b) => a.turn - b.turn).map(({ volume }) => volume),
    // With an mtime that cannot match, each is hashed before its first use.
    stamps: Object.fromEntries(
      found.map((file) => [file.volume, { size: file.size, mtimeMs: -1 }]),
    ),
    private: found.some(({ mode }) => mode !== modeOf({ private: false })),
    pinned: false,
    usedAt,
  };
}
