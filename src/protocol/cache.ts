import type { Reuse } from './fetch.js';

/** `POST /v1/cache/list`, answered with one `file` event for each blob and partial. */
export interface ListRequest {
  glob?: string;
}

export interface CachedFile {
  /** Null for a partial. */
  sha256: string | null;
  size: number | null;
  heldBytes: number;
  pinned: boolean;
  private: boolean;
  /** ISO 8601. */
  lastUsed: string;
  urls: string[];
  /** Set if it was put together from an older version. */
  reused?: Reuse;
}

export type ListEvent = { type: 'file'; file: CachedFile } | { type: 'done' };

/** `POST /v1/cache/stats` */
export interface CacheStats {
  savedBytes: number;
  savedByReason: Record<SavingReason, number>;
  networkBytes: number;
  /** Taken from the shared tier, and sent to it. */
  sharedBytes: number;
  uploadedBytes: number;
  /** Passed through CONNECT tunnels, where nothing can be cached. */
  tunnelledBytes: number;
  requests: number;
  heldBytes: number;
  pinnedBytes: number;
  maxSize: number;
  blobs: number;
  partials: number;
  entries: number;
  evictedFiles: number;
  evictedBytes: number;
}

export type SavingReason =
  'digest-hit' | 'hit' | 'revalidated' | 'stale' | 'shared-transfer' | 'resumed' | 'older-version';

/** `POST /v1/cache/verify` */
export type VerifyEvent =
  { type: 'progress'; size: number; heldBytes: number } | { type: 'done'; result: VerifyResult };

export interface VerifyResult {
  checked: number;
  bytes: number;
  /** These were dropped. */
  damaged: CachedFile[];
}

/** `POST /v1/cache/gc` */
export interface GcResult {
  evictedFiles: number;
  /** Files that the index did not know, and blobs whose files were gone. */
  strayFiles: number;
  entries: number;
  freedBytes: number;
}

/** `POST /v1/cache/make-room` evicts until a directory's disk has `bytes` free, or not at all if it never would. */
export interface RoomRequest {
  /** Absolute, and it exists. */
  directory: string;
  bytes: number;
  dryRun?: boolean;
}

/** Extra space to free if possible, for the directories, records and index that grow along with an output. */
export const SPARE_BYTES = 2 * 1024 * 1024;

export interface RoomResult {
  hasRoom: boolean;
}

/** `POST /v1/cache/purge`, `/v1/cache/pin` and `/v1/cache/unpin`. A target is a URL, a digest or a glob. */
export interface TargetsRequest {
  targets: string[];
  all?: boolean;
}

export interface PinResult {
  files: CachedFile[];
  /** The targets that named nothing. */
  unmatched: string[];
}

export interface PurgeResult extends PinResult {
  entries: number;
  freedBytes: number;
  /** Blobs that other URLs still lead to. */
  kept: CachedFile[];
}
