import { setImmediate } from 'node:timers/promises';
import { asSemelError, hasCode, type SemelError } from '../../../errors.js';
import { subtract, union } from '../../../http/extents.js';
import { Condition } from '../../condition.js';
import { FramingFailure } from '../../upstream/body-failure.js';
import { SourceFailure } from '../../upstream/failure.js';
import type { Receiver } from '../receiver.js';
import { RANGE_REFUSALS, type Opened } from '../sources/byte-source.js';
import type { SourcePool } from '../sources/source-pool.js';
import { nextRetryOf, type SourceRecord } from '../sources/source-record.js';
import type { Waiters } from '../waiters.js';
import { Connection } from './connection.js';
import { Scheduler, type Assignment } from './scheduler.js';

const TICK_MS = 25;

export type SourceFilter = (source: SourceRecord) => boolean;

/** Runs the connections of one transfer, and charges each failure to its source. */
export class ConnectionPool {
  readonly open = new Set<Connection>();
  /** Fired when there may be something new to do. */
  readonly wake = new Condition();
  readonly #scheduler: Scheduler;
  readonly #runs = new Set<Promise<void>>();
  /** A failure that no other source could mend: the disk's, or a change of the file. */
  #fatal: SemelError | undefined;

  constructor(
    private readonly receiver: Receiver,
    private readonly sources: SourcePool,
    private readonly waiters: Waiters,
  ) {
    this.#scheduler = new Scheduler(sources);
  }

  start({ source, span, extra = false }: Assignment, opened?: Opened): void {
    const connection = new Connection(source, span, this.open);
    connection.extra = extra;
    this.open.add(connection);
    const run = this.#run(connection, opened).finally(() => {
      this.open.delete(connection);
      this.#runs.delete(run);
      this.wake.notify();
    });
    this.#runs.add(run);
  }

  /** Fetches until nobody lacks anything. False if the allowed sources give out first. */
  async fill(signal: AbortSignal, allows: SourceFilter = () => true): Promise<boolean> {
    for (;;) {
      signal.throwIfAborted();
      if (this.#fatal) throw this.#fatal;
      const { lacks } = this.waiters;
      if (lacks.length === 0) return true;

      const missing = union(...lacks);
      const sources = this.sources.usable.filter(
        (source) => allows(source) && subtract(missing, source.barred).length > 0,
      );
      const connections = [...this.open];
      if (sources.length === 0 && connections.length === 0) {
        if (this.sources.retryBadPieces()) continue;
        return false;
      }
      const assignment = this.#scheduler.next({
        lacks,
        sources,
        connections,
        isReadInOrder: this.waiters.readInOrder,
      });
      if (assignment) {
        this.start(assignment);
        // The first request leaves before the others are prepared.
        if (connections.length === 0) await setImmediate();
        continue;
      }
      if (connections.length === 0) this.waiters.noteRetry(nextRetryOf(sources));
      await this.wake.wait({ timeoutMs: TICK_MS, signal });
    }
  }

  /** Resolves when no connection can write any more. */
  async stop(): Promise<void> {
    for (const connection of this.open) connection.endAt(0);
    await Promise.all(this.#runs);
  }

  async #run(connection: Connection, opened: Opened | undefined): Promise<void> {
    const failure = await this.receiver.receive(connection, opened).catch((error: unknown) => {
      const wasStopped = connection.signal.aborted && !hasCode(error, 'disk', 'disk-full');
      return wasStopped ? undefined : asSemelError(error);
    });
    const { source, gained } = connection;
    connection.rateSource();
    if (gained > 0) source.budget.refill();
    source.hasSentBytes ||= gained > 0;
    if (failure && !this.#noteExtraRefused(connection, failure)) this.#charge(connection, failure);
  }

  /**
   * If a server refuses an extra connection, in whatever way, that lowers its limit and is not
   * counted as a failure.
   */
  #noteExtraRefused(connection: Connection, failure: SemelError): boolean {
    const { source, extra, firstByteAt } = connection;
    const others = [...this.open].filter((one) => one !== connection && one.source === source);
    const isRefusal = failure instanceof SourceFailure || failure.code === 'changed';
    if (!extra || firstByteAt !== undefined || others.length === 0 || !isRefusal) return false;
    source.noteRefusal(others.length, failure);
    return true;
  }

  #charge({ source, gained, range }: Connection, failure: SemelError): void {
    const isSources = failure instanceof SourceFailure || failure.code === 'forbidden-address';
    const refusesRange =
      (failure.code === 'bad-response' && !(failure instanceof FramingFailure)) ||
      (failure instanceof SourceFailure && RANGE_REFUSALS.includes(failure.status ?? 0));
    if (!isSources && !(failure.code === 'changed' && this.sources.usable.length > 1)) {
      this.#fatal ??= failure;
    } else if (range && refusesRange) {
      const mayClose = range.end === Infinity && failure.code !== 'bad-response';
      source.lacksRanges = !mayClose || source.needsClosedRanges;
      source.needsClosedRanges = true;
    } else {
      source.fail(failure);
      // A connection that was cut after making progress is resumed without a delay.
      if (gained > 0) source.budget.readyAt = 0;
    }
  }
}
