import type { CachedFile } from './cache.js';
import type { Reuse } from './fetch.js';
import type { JobProgress } from './jobs.js';

/** The spans of time that traffic is kept for, each ending now. */
export const PERIODS = ['hour', 'day', 'week', 'month', 'year'] as const;
export type Period = (typeof PERIODS)[number];

/** As in `CacheStats`. */
export interface TrafficBytes {
  savedBytes: number;
  networkBytes: number;
  sharedBytes: number;
  tunnelledBytes: number;
}

/** `POST /v1/traffic`, with `{period}`. Times are in milliseconds. */
export interface TrafficReport {
  step: number;
  /** Oldest first, and without gaps. The last is still filling. */
  intervals: (TrafficBytes & { start: number })[];
  /** Those that cost most, first. */
  hosts: HostTraffic[];
}

export interface HostTraffic {
  host: string;
  savedBytes: number;
  /** Downloaded or tunnelled. */
  missedBytes: number;
  tunnelledBytes: number;
  /** Those that cost most, first. */
  misses: Miss[];
}

export interface Miss {
  reason: string;
  requests: number;
  bytes: number;
  advice: Advice | null;
}

export interface Advice {
  text: string;
  /** Whole tables, to add at the end of config.toml. */
  setting?: string;
}

/** `POST /v1/activity` */
export interface Activity {
  heldBytes: number;
  maxSize: number;
  /** The largest few of `transferCount`. */
  transfers: TransferInfo[];
  transferCount: number;
  /** Those that have not ended, and the last few that have. */
  jobs: JobProgress[];
}

/** `POST /v1/activity/failures`, with `{job}`: the first few of a job that has ended. */
export interface JobFailures {
  /** A line of a list that could not be read has no file. */
  failures: { file: string | null; reason: string }[];
}

export interface TransferInfo {
  id: string;
  /** As it was asked for. */
  url: string;
  size: number | null;
  heldBytes: number;
  /** The file in equal parts, with the share of each that is held. Empty if its size is unknown. */
  map: number[];
  /** What has been copied from an older version so far. */
  reused?: Reuse;
  /** The fastest first. */
  sources: SourceInfo[];
}

export interface SourceInfo {
  url: string;
  connections: number;
  bytesPerSecond: number;
  /** Its last failure, unless it has been sending since. */
  failure: string | null;
}

/** `POST /v1/cache/search`, with `{query}`: what `cache list` takes. */
export interface SearchResult {
  files: FoundFile[];
  more: boolean;
}

export interface FoundFile extends CachedFile {
  /** A target for pin and purge, also for a partial. */
  id: string;
}
