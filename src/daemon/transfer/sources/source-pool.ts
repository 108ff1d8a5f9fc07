import { asSemelError, type SemelError } from '../../../errors.js';
import { changed } from '../../upstream/failure.js';
import type { Hosts } from '../../upstream/hosts.js';
import type { Waiter } from '../waiters.js';
import type { ByteSource } from './byte-source.js';
import { combinedFailure } from './candidates.js';
import type { RetryPolicy } from './retry-budget.js';
import { SourceRecord } from './source-record.js';

/** A source this many times slower than the best is not worth a connection. */
const HOPELESS_RATIO = 20;
const CRAWL_BYTES_PER_SECOND = 16 * 1024;

interface Member {
  source: SourceRecord;
  introducer: Waiter;
  /** The waiters that brought it, each with its own retry policy. */
  waiters: Map<Waiter, RetryPolicy>;
}

/** The sources that the waiters of one transfer have brought. */
export class SourcePool {
  /** Servers that have been shown to send wrong bytes. */
  readonly banned = new Map<string, Error>();
  readonly #members = new Map<string, Member>();
  #hasRetriedPieces = false;

  constructor(private readonly hosts: Hosts) {}

  /** Two waiters that bring the same source share one record of it. */
  add(source: ByteSource, waiter: Waiter): SourceRecord {
    const member = this.#members.get(source.fingerprint) ?? {
      source: new SourceRecord(source, this.hosts),
      introducer: waiter,
      waiters: new Map<Waiter, RetryPolicy>(),
    };
    this.#members.set(source.fingerprint, member);
    member.waiters.set(waiter, source.retry);
    return member.source;
  }

  /** A waiter's sources, and the credentials in them, leave with it. */
  withdraw(waiter: Waiter): void {
    for (const { waiters } of this.#members.values()) waiters.delete(waiter);
  }

  firstWaiterOf(source: SourceRecord): Waiter | undefined {
    const [first] = this.#members.get(source.described.fingerprint)?.waiters.keys() ?? [];
    return first;
  }

  introducedBy(waiter: Waiter): SourceRecord[] {
    return [...this.#members.values()]
      .filter(({ introducer }) => introducer === waiter)
      .map(({ source }) => source);
  }

  get all(): SourceRecord[] {
    return [...this.#members.values()]
      .filter(({ waiters }) => waiters.size > 0)
      .map(({ source }) => source);
  }

  get usable(): SourceRecord[] {
    return this.all.filter(({ budget, setAside }) => !budget.isSpent && !setAside);
  }

  get bestRate(): number {
    return Math.max(0, ...this.usable.map(({ rate }) => rate ?? 0));
  }

  isHopeless({ rate }: SourceRecord): boolean {
    return rate !== undefined && rate < this.bestRate / HOPELESS_RATIO;
  }

  /** Whether one of these sources still promises the missing bytes without sending the held ones again. */
  static promisesRanges(sources: readonly SourceRecord[]): boolean {
    return sources.some(
      ({ isLastResort, budget, rate = Infinity }) =>
        !isLastResort && budget.failures < 2 && rate > CRAWL_BYTES_PER_SECOND,
    );
  }

  ban(server: string, why: Error): void {
    if (this.banned.has(server)) return;
    this.banned.set(server, why);
    for (const source of this.all) if (source.server === server) source.fail(why);
  }

  /** Lets every source try its bad pieces once more, since a fault may have been the link's. False if that has been done. */
  retryBadPieces(): boolean {
    const barred = this.#hasRetriedPieces
      ? []
      : this.usable.filter((source) => source.barred.length > 0);
    for (const source of barred) source.barred = [];
    this.#hasRetriedPieces ||= barred.length > 0;
    return barred.length > 0;
  }

  /** Gives the sources that were set aside their turn. False if there are none. */
  reinstate(): boolean {
    const waiting = this.all.filter(({ setAside, budget }) => setAside && !budget.isSpent);
    for (const source of waiting) source.setAside = false;
    return waiting.length > 0;
  }

  /** When all have given out: grants one more try to those that were sending. Returns who waits for that. */
  waitOutOutage(): Set<Waiter> {
    const patient = new Set<Waiter>();
    for (const { source, waiters } of this.#members.values()) {
      if (!source.hasSentBytes || this.banned.has(source.server)) continue;
      for (const [waiter, { outageMs = 0 }] of waiters)
        if (source.budget.extend(outageMs)) patient.add(waiter);
    }
    return patient;
  }

  /** Why nothing more can be had. */
  failure(): SemelError {
    const reported = [
      ...this.banned.values(),
      ...this.all.flatMap(({ lastFailure }) => lastFailure ?? []),
    ];
    return (
      combinedFailure(reported.map(asSemelError)) ??
      changed('the server cannot be asked for the rest of the file')
    );
  }
}
