import { addAbortSignal, PassThrough } from 'node:stream';
import { SemelError } from '../../../errors.js';
import {
  covers,
  intersect,
  runEnd,
  union,
  WHOLE,
  type Extents,
  type Span,
} from '../../../http/extents.js';
import type { Draft } from '../../../protocol/fetch.js';
import type { Body } from '../../messages/answer.js';
import type { CacheRequest } from '../../messages/request.js';
import { READ_SIZE, type Blob } from '../../store/files/blob.js';
import type { Statistics } from '../../transfer/statistics.js';
import type { Transfer } from '../../transfer/transfer.js';
import type { LinkShare, Throttle, Waiter } from '../../transfer/waiters.js';
import { changed } from '../../upstream/failure.js';

const TRICKLE_MS = 1000;

/** What one reader asks of a transfer. */
export interface ReadOptions {
  wanted: Extents;
  share: LinkShare;
  throttle: Throttle | undefined;
  /** Someone else started the transfer. */
  hasJoined: boolean;
  hasClaims: boolean;
  /** Delay the headers until the bucket's copy is verified, because its size may be wrong. */
  awaitsBucket: boolean;
  /** The transfer goes on to its end after this reader has left. */
  lingers: boolean;
  /** Asked before every read, since other requests bring other sources. */
  mayRead: (partial: { version?: string; private: boolean }) => boolean;
  /** Rejects if the finished file is not the one that the reader expects. */
  accept: (blob: Blob) => Promise<void>;
}

/**
 * Reads a transfer as it fills, at the reader's own pace, and verifies the file against the reader's
 * own claims.
 */
export class FillingBody implements Body, Waiter {
  readonly statistics: Statistics;
  readonly share: LinkShare;
  readonly throttle: Throttle | undefined;
  readonly background: boolean;
  readonly streams: boolean;
  wanted: Extents;
  blob: Blob | undefined;
  #handedOut: Extents = [];
  #gaveWrongBytes = false;
  #bypass: { offset: number; rest: PassThrough } | undefined;

  constructor(
    private readonly transfer: Transfer,
    private readonly request: CacheRequest,
    private readonly options: ReadOptions,
  ) {
    this.wanted = options.wanted;
    this.statistics = request.statistics;
    this.background = request.policy.background ?? false;
    this.share = options.share;
    this.throttle = options.throttle;
    this.streams = request.streams === true && !request.ranges;
  }

  get size(): number | undefined {
    return this.transfer.outcome?.blob?.size ?? this.transfer.partial.size;
  }

  get held(): Extents {
    return this.transfer.partial.extents;
  }

  get isDecoded(): boolean | undefined {
    const { outcome } = this.transfer;
    return outcome?.blob && outcome.decoded;
  }

  get draft(): Draft | undefined {
    const { partial, assembly, readable } = this.transfer;
    // The blob may turn out to be the decoded form, and then has none of the partial's bytes.
    if (assembly.coding) return undefined;
    const path = partial.file.layout.plainPath(this.size ?? Infinity);
    const edition = `${partial.id}/${assembly.revision}`;
    // Bytes from an older version may be copied ahead too, since dropping them makes a new edition.
    const bytes = runEnd(union(readable, partial.copied), 0);
    return path === undefined ? undefined : { path, bytes, edition };
  }

  /** Resolves once the size and the headers can be passed on, or it is clear that no server will state a size. Closes itself if it fails. */
  async started(): Promise<void> {
    const transfer = this.transfer;
    await this.#until(
      () =>
        !transfer.mayBeDecoded &&
        !this.#awaitsVerdict &&
        (transfer.hasStarted || this.#hasAllWanted() || this.statistics.scan !== undefined),
    ).catch(async (error: unknown) => {
      await this.close();
      throw error;
    });
  }

  read(span: Span, buffer?: Buffer): AsyncGenerator<Buffer> {
    return this.#follow(span, buffer, (next) => (this.#handedOut = union(this.#handedOut, [next])));
  }

  readDraft(): AsyncGenerator<Buffer> {
    return this.#follow(WHOLE);
  }

  async *#follow(
    span: Span,
    buffer?: Buffer,
    onUnverified?: (span: Span) => void,
  ): AsyncGenerator<Buffer> {
    const step = buffer?.length ?? READ_SIZE;
    this.#want(span);
    let position = span.start;
    let trickles = 0;
    while (position < span.end) {
      await this.#until(() => this.#readableEnd(position) > position || this.#bypass !== undefined);
      if (this.#mustTrickle && trickles > 0)
        await this.#until(() => !this.#mustTrickle, TRICKLE_MS);
      if (position === this.#bypass?.offset) {
        yield* addAbortSignal(this.request.signal, this.#bypass.rest);
        return;
      }
      if (this.blob) {
        yield* this.blob.read({ start: position, end: span.end }, buffer);
        return;
      }
      const nextMultiple = (Math.floor(position / step) + 1) * step;
      const next = {
        start: position,
        end: Math.min(span.end, nextMultiple, this.#readableEnd(position)),
      };
      if (next.end <= position) continue;
      // Each step sends a smaller share of what is left, so that the bytes last for hours.
      if (this.#mustTrickle)
        next.end = position + Math.ceil((next.end - position) / (32 + 2 * trickles++));
      onUnverified?.(next);
      yield await this.transfer.partial.file.read(next, buffer);
      position = next.end;
    }
  }

  async whole(): Promise<Blob> {
    this.#want(WHOLE);
    while (!this.blob) {
      await this.#until(() => this.#bypass !== undefined);
      if (this.#bypass)
        throw new SemelError('disk-full', 'the body has no length, and is too long to keep', {
          hint: 'Raise max_size.',
        });
    }
    return this.blob;
  }

  async settled(): Promise<void> {
    await this.#until(
      () => !this.#wantsWhole && !this.transfer.partial.isComplete && this.#hasAllWanted(),
    );
  }

  async close(): Promise<void> {
    const transfer = this.transfer;
    this.#bypass?.rest.destroy();
    // A proxy client that was fed a bad mirror's bytes will ask again, and should then find good ones.
    const isOwedFile =
      this.#gaveWrongBytes && this.request.policy.backgroundFill && this.#wantsWhole;
    if (this.options.lingers || isOwedFile) void transfer.ended.then(() => transfer.leave(this));
    else await transfer.leave(this);
  }

  bypassStore(offset: number): PassThrough {
    // A failure is thrown when the reader gets this far.
    const rest = new PassThrough().on('error', () => undefined);
    this.#bypass = { offset, rest };
    return rest;
  }

  noteReplaced(span: Span): void {
    const hasPromisedSize = span === WHOLE && this.request.hasSent?.() === true;
    this.#gaveWrongBytes ||= hasPromisedSize || intersect(this.#handedOut, [span]).length > 0;
  }

  get #wantsWhole(): boolean {
    return this.transfer.wantsWhole(this);
  }

  /**
   * A proxy client times out on silence, so the few bytes that are safe to send before verification
   * are spread out.
   */
  get #mustTrickle(): boolean {
    return this.transfer.assembly.awaitsCopies && !this.request.policy.patient && this.#wantsWhole;
  }

  /**
   * Whether to delay the headers until the file is verified. As long as none are sent, a failed
   * request can start again without the client noticing.
   */
  get #awaitsVerdict(): boolean {
    const { isReceiving, partial, expectation } = this.transfer;
    if (this.options.awaitsBucket && this.statistics.networkBytes === 0) return true;
    const hasJoined = this.options.hasJoined && expectation.claims.length > 0;
    return hasJoined && this.#wantsWhole && (partial.isComplete || !isReceiving);
  }

  #want(span: Span): void {
    this.wanted = union(this.wanted, [span]);
    this.transfer.wantsChanged();
  }

  #hasAllWanted(): boolean {
    return covers(this.transfer.readable, intersect(this.wanted, [this.transfer.assembly.whole]));
  }

  /**
   * Holds the last byte back until the file is verified, since a client that has all bytes assumes
   * that they are right.
   */
  #readableEnd(position: number): number {
    const end = this.transfer.outcome ? position : runEnd(this.transfer.readable, position);
    if (!this.#wantsWhole) return end;
    if (this.size !== undefined) return Math.min(end, this.size - 1);
    return this.options.hasClaims ? end - 1 : end;
  }

  /** Resolves when the condition holds, the blob is there or the time is up. */
  async #until(condition: () => boolean, withinMs?: number): Promise<void> {
    const deadline = withinMs && performance.now() + withinMs;
    const transfer = this.transfer;
    const { signal } = this.request;
    for (;;) {
      signal.throwIfAborted();
      if (this.#gaveWrongBytes) throw wrongBytesGiven();
      if (this.blob) return;
      const failure = transfer.failureFor(this);
      if (failure) throw failure;
      if (!this.options.mayRead(transfer.partial))
        throw changed('the shared transfer went on with bytes from elsewhere');
      if (transfer.outcome?.blob) return this.#accept(transfer.outcome.blob);
      const timeoutMs = deadline && deadline - performance.now();
      if (condition() || (timeoutMs ?? 1) <= 0) return;
      await transfer.progress.wait({ signal, timeoutMs });
    }
  }

  async #accept(blob: Blob): Promise<void> {
    await this.options.accept(blob);
    this.blob = blob;
  }
}

function wrongBytesGiven(): SemelError {
  return new SemelError(
    'digest-mismatch',
    'a mirror sent wrong bytes, and some were already passed on',
    {
      hint: 'Discard the output and fetch to a file: that waits until the bytes are verified.',
    },
  );
}
