import type { RetryNotice, ScanProgress } from '../protocol/fetch.js';

/** How far one file has come. */
export interface Activity {
  name: string;
  size: number | null;
  heldBytes: number;
  /** What counts towards the rate; a resumed file starts with `heldBytes` that did not move. */
  networkBytes: number;
  retry?: RetryNotice;
  scan?: ScanProgress;
}

/** Hears about one file. */
export interface Tracker {
  update(change: Partial<Activity>): void;
  end(): void;
}

/** Hears about the files of a batch. */
export interface Trackers {
  /** How many files there are in all, as far as is known. */
  total: number;
  track(name: string): Tracker;
}
