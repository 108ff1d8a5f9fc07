import type { PassThrough } from 'node:stream';
import type { Extents, Span } from '../../http/extents.js';
import type { Statistics } from './statistics.js';

/** Resolves when this many bytes may pass. */
export type Throttle = (bytes: number, signal: AbortSignal) => Promise<void>;

/** One client's part of the link. Whatever is downloaded for it passes here. */
export interface LinkShare {
  readonly isLimited: () => boolean;
  /** Undefined if the bytes may pass at once. */
  carry(bytes: number, signal: AbortSignal): Promise<void> | undefined;
}

/** Someone who waits on a transfer. */
export interface Waiter {
  readonly wanted: Extents;
  readonly statistics: Statistics;
  readonly share: LinkShare;
  readonly throttle: Throttle | undefined;
  /** Nobody is watching: it yields to those who are. */
  readonly background: boolean;
  /** It reads the body once from start to end, and so needs no file of it. */
  readonly streams: boolean;
  /** Takes the bytes from `offset` on through the stream that it returns. */
  bypassStore(offset: number): PassThrough;
  /** Bytes that could be read before have turned out wrong. */
  noteReplaced(span: Span): void;
}
