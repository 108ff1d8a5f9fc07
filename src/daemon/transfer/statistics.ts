import { formatSize } from '../../formats/units.js';
import type { RetryNotice, Reuse, ScanProgress } from '../../protocol/fetch.js';

const MAX_WARNINGS = 20;

/** Bytes from the team's shared tier are counted apart from those that cross the link. */
export type ByteCounter = 'networkBytes' | 'sharedBytes';

export interface Retry extends Omit<RetryNotice, 'seconds'> {
  /** On the clock of `performance.now()`. */
  at: number;
}

/** What one request cost, and what its user should be told. */
export class Statistics {
  networkBytes = 0;
  sharedBytes = 0;
  /** What the front end has handed to its client. A prefetch hands over nothing. */
  deliveredBytes = 0;
  /** Why it cost network bytes. Known once the answer has been read. */
  missReason: string | undefined;
  /** Payload bytes by source, as its URL may be shown. */
  readonly sources = new Map<string, number>();
  /** The sources that sent wrong bytes. */
  readonly blamed = new Set<string>();
  readonly warnings = new Set<string>();
  /** What an older version has given, once the whole file is verified. */
  reused: Reuse | undefined;
  /** While an older version is searched for the file's blocks. */
  scan: ScanProgress | undefined;
  /** It is background work, and clients leave it little of the link. */
  isGivingWay = false;
  /** Until bytes arrive again. */
  retry: Retry | undefined;
  /** For a retry before there is an answer, whose progress would show it. */
  onRetry: ((notice: RetryNotice | undefined) => void) | undefined;

  get retryNotice(): RetryNotice | undefined {
    if (!this.retry) return undefined;
    const { at, ...retry } = this.retry;
    return { ...retry, seconds: Math.max(0, Math.ceil((at - performance.now()) / 1000)) };
  }

  get reuseReason(): string | undefined {
    return this.reused && `${formatSize(this.reused.bytes)} were taken from ${this.reused.from}`;
  }

  count(source: string, bytes: number, counter: ByteCounter = 'networkBytes'): void {
    this[counter] += bytes;
    this.sources.set(source, (this.sources.get(source) ?? 0) + bytes);
  }

  blame(source: string, fault = 'sent wrong bytes'): void {
    this.blamed.add(source);
    this.warn(`${source} ${fault}`);
  }

  warn(warning: string): void {
    if (this.warnings.size < MAX_WARNINGS) this.warnings.add(warning);
  }
}
