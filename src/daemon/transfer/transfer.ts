import { once } from 'node:events';
import { asSemelError, SemelError } from '../../errors.js';
import { formatSize } from '../../formats/units.js';
import { byteCount, subtract, union, type Extents, type Span } from '../../http/extents.js';
import type { HttpUrl } from '../../http/url.js';
import { Condition } from '../condition.js';
import type { Blob } from '../store/files/blob.js';
import type { Partial } from '../store/files/partial.js';
import { ignoreDiskError } from '../store/index/best-effort.js';
import type { Store } from '../store/store.js';
import type { Hosts } from '../upstream/hosts.js';
import type { Reply } from '../upstream/reply.js';
import { Assembly, type Accepted } from './assembly.js';
import { Commit } from './commit.js';
import { Delta, type DeltaSources } from './delta/delta.js';
import type { Expectation } from './expectation.js';
import { chunksOf, Overflow, tee } from './pass-through.js';
import { Receiver } from './receiver.js';
import { ConnectionPool, type SourceFilter } from './scheduling/connection-pool.js';
import type { ByteSource, Opened } from './sources/byte-source.js';
import { SourcePool } from './sources/source-pool.js';
import type { SourceRecord } from './sources/source-record.js';
import { Verifier } from './verifying/verifier.js';
import { Waiters, type Waiter } from './waiters.js';

/** A source with a file of another size may start the transfer again, but not without end. */
const MAX_RESETS = 16;
/** Bytes that a running connection will reach within this time are waited for, not asked for again. */
const NEAR_SECONDS = 10;
const STOPPED = new SemelError('interrupted', 'the transfer was stopped', { hint: 'Ask again.' });

export type Outcome =
  { blob: Blob; decoded: boolean; error?: undefined } | { error: SemelError; blob?: undefined };

/** The last response that a source gave. */
export interface Delivery extends Accepted {
  /** Every byte of the stored file came from this source. */
  sentAll: boolean;
}

/** Fills one partial, at the network's pace, with what its waiters want and from the sources that they bring. */
export class Transfer {
  readonly assembly: Assembly;
  /** Fired whenever a reader should look again. */
  readonly progress = new Condition();
  /** Resolves when the partial has been stored, saved or thrown away. */
  readonly ended: Promise<void>;
  outcome: Outcome | undefined;
  /** Its body has outgrown the store and goes straight to its readers, so nobody else can join. */
  isPassingOn = false;
  readonly #waiters: Waiters;
  readonly #sources: SourcePool;
  readonly #connections: ConnectionPool;
  readonly #verifier: Verifier;
  readonly #delta: Delta | undefined;
  /** The waiters that have given up on a server for which others are still waiting. */
  readonly #givenUp = new WeakMap<Waiter, SemelError>();
  readonly #stopper = new AbortController();

  constructor(
    private readonly store: Store,
    hosts: Hosts,
    partial: Partial,
    expectation: Expectation,
    older?: DeltaSources,
  ) {
    const assembly = new Assembly(partial, expectation, {
      accepted: () => this.#reserveSpace(),
      grown: () => this.#verifier.noteGrowth(),
      replaced: (span) => waiters.forEach((waiter) => waiter.noteReplaced(span)),
    });
    const waiters: Waiters = new Waiters(assembly);
    const sources = new SourcePool(hosts);
    this.assembly = assembly;
    this.#waiters = waiters;
    this.#sources = sources;
    this.#connections = new ConnectionPool(
      new Receiver(assembly, sources, waiters, store.space),
      sources,
      waiters,
    );
    this.#verifier = new Verifier(assembly, sources, waiters, this.progress);
    const { progress } = this;
    this.#delta =
      older &&
      new Delta({ assembly, sources, progress, wantsChanged: () => this.wantsChanged() }, older);
    this.ended = this.#runAndPutAway();
  }

  get partial(): Partial {
    return this.assembly.partial;
  }

  get expectation(): Expectation {
    return this.assembly.expectation;
  }

  /** It takes no more waiters. */
  get isOver(): boolean {
    return this.outcome !== undefined || this.#stopper.signal.aborted;
  }

  /** A source has answered with this file. */
  get hasStarted(): boolean {
    return this.assembly.responses.size > 0;
  }

  get isReceiving(): boolean {
    return this.#connections.open.size > 0;
  }

  /** The body is compressed, and the hash of all of it will tell whether the expected file is that or its content. */
  get mayBeDecoded(): boolean {
    const isCoded = Boolean(this.assembly.coding);
    return isCoded && this.expectation.claims.length > 0 && this.#waiters.wantWhole;
  }

  /** What readers may be given now. */
  get readable(): Extents {
    const { toRefetch, withheld } = this.assembly;
    return this.mayBeDecoded || toRefetch.length > 0
      ? []
      : subtract(subtract(this.#verifier.trusted, withheld), this.partial.copied);
  }

  get urls(): HttpUrl[] {
    return this.#sources.all.map(({ described }) => described.url);
  }

  /** For each connection, the bytes that it has yet to bring. */
  get underWay(): Span[] {
    return [...this.#connections.open].map(({ remaining }) => remaining);
  }

  /** Each source, with the speeds of its open connections. */
  get speeds(): { source: SourceRecord; rates: number[] }[] {
    const open = [...this.#connections.open];
    return this.#sources.all.map((source) => ({
      source,
      rates: open.filter((one) => one.source === source).map(({ speed }) => speed.rate),
    }));
  }

  /** What is held, and what is about to be. */
  get expected(): Extents {
    const coming = [...this.#connections.open].map((connection) =>
      connection.reachIn(NEAR_SECONDS),
    );
    return union(this.partial.extents, coming);
  }

  failureFor(waiter: Waiter): SemelError | undefined {
    return this.outcome?.error ?? this.#givenUp.get(waiter);
  }

  wantsWhole({ wanted }: Waiter): boolean {
    return this.assembly.isWhole(wanted);
  }

  /** `opened` is a response from the first source, for the bytes in `span`. */
  join(waiter: Waiter, sources: readonly ByteSource[], opened?: Opened & { span: Span }): void {
    this.#waiters.add(waiter);
    const [first] = sources.map((source) => this.#sources.add(source, waiter));
    if (first && opened) this.#connections.start({ source: first, span: opened.span }, opened);
    this.wantsChanged();
  }

  wantsChanged(): void {
    // A range cannot be checked against a digest.
    for (const waiter of this.assembly.awaitsCopies ? this.#waiters : [])
      if (!this.wantsWhole(waiter)) this.assembly.fetchAfterAll(waiter.wanted);
    this.#connections.wake.notify();
  }

  /**
   * The last responses of the sources that this waiter was the first to bring. The bucket is left
   * out, as it has no URL of the file.
   */
  deliveriesFor(waiter: Waiter): Delivery[] {
    const { responses, soleSenders } = this.assembly;
    const isDecoded = this.outcome?.blob && this.outcome.decoded;
    return this.#sources.introducedBy(waiter).flatMap(({ server, described }) => {
      const response = described.countsTowards === 'networkBytes' && responses.get(server);
      return response ? { ...response, sentAll: !isDecoded && soleSenders.includes(server) } : [];
    });
  }

  /** The last to leave ends the transfer, and waits until what has arrived is safe. */
  async leave(waiter: Waiter): Promise<void> {
    if (!this.#waiters.delete(waiter)) return;
    this.#sources.withdraw(waiter);
    this.progress.notify();
    if (this.#waiters.size > 0) return;
    await this.stop();
    this.outcome?.blob?.release();
  }

  stop(): Promise<void> {
    if (!this.outcome) this.#stopper.abort(STOPPED);
    return this.ended;
  }

  #reserveSpace(): void {
    const { partial } = this;
    const { space, files } = this.store;
    const missing =
      partial.size === undefined
        ? 0
        : byteCount(
            union(...[...this.#waiters].map(({ wanted }) => this.assembly.lacking(wanted))),
          );
    partial.oversize ||= space.isOversize(partial.heldBytes + missing);
    if (!space.couldHold(missing + (files.get(partial.id)?.held ?? 0))) {
      const problem = `the cache's disk is too full for ${formatSize(missing)} more`;
      const hint = 'Free some space, or set SEMEL_CACHE_DIR to a larger disk.';
      throw new SemelError('disk-full', problem, { hint });
    }
    this.progress.notify();
  }

  async #runAndPutAway(): Promise<void> {
    const outcome = await this.#run().catch(async (error: unknown): Promise<Outcome> => {
      if (error instanceof Overflow) await this.#passOn(error.reply);
      return { error: asSemelError(error) };
    });
    await this.#delta?.stop();
    await this.#connections.stop();
    await this.#verifier.settle().catch(() => undefined);
    this.#verifier.abandon();
    this.outcome = outcome;
    this.progress.notify();
    const putAway = outcome.error ? 'close' : outcome.decoded ? 'discard' : 'release';
    // The outcome stands even if a full disk keeps the index from recording this.
    await this.store.partials[putAway](this.partial).catch(() => undefined);
  }

  /** Resolves when every reader has left. Until then the partial has the start of the body for them. */
  async #passOn(reply: Reply): Promise<void> {
    const { partial } = this;
    const { signal } = this.#stopper;
    const waiters = [...this.#waiters];
    partial.transient = this.isPassingOn = true;
    const [first] = waiters;
    if (first && waiters.every(({ streams }) => streams) && !signal.aborted) {
      const { share, statistics } = first;
      const throttle = this.#waiters.areThrottled ? first.throttle : undefined;
      const readers = waiters.map((waiter) => waiter.bypassStore(partial.heldBytes));
      tee(chunksOf(reply, share, { statistics, signal, throttle }), readers);
      this.progress.notify();
      await once(signal, 'abort');
    }
    reply.close();
  }

  async #run(): Promise<Outcome> {
    const { signal } = this.#stopper;
    const sources = this.#sources;
    const commit = new Commit(this.store, this.assembly, sources, this.#verifier);
    for (let resets = 0; resets < MAX_RESETS;) {
      const filled = await this.#fill(signal);
      if (filled && !this.partial.isComplete) {
        if (this.#waiters.lacks.length === 0) await this.#connections.wake.wait({ signal });
        continue;
      }
      await this.#delta?.stop();
      await this.#connections.stop();
      // A connection may take its bytes back as it ends.
      if (filled && !this.partial.isComplete) continue;
      const verdict = filled ? await commit.attempt(this.#refetch) : undefined;
      if (verdict?.kind === 'stored') return verdict;
      if (verdict?.kind === 'unfinished') continue;

      // The sources that agree with the held bytes have all failed. Those that were set aside may be
      // right.
      const hasOthers = sources.reinstate();
      if (!verdict && !hasOthers && this.#waitOutOutage()) continue;
      if (verdict && !hasOthers) await commit.keepRejected().catch(ignoreDiskError);
      if (verdict || hasOthers) await this.assembly.reset();
      if (!hasOthers)
        throw verdict && sources.banned.size === 0 ? verdict.failure : sources.failure();
      resets++;
    }
    throw sources.failure();
  }

  #waitOutOutage(): boolean {
    const patient = this.#sources.waitOutOutage();
    if (patient.size === 0) return false;
    for (const waiter of this.#waiters)
      if (!patient.has(waiter)) this.#givenUp.set(waiter, this.#sources.failure());
    this.progress.notify();
    return true;
  }

  /** A file that is complete is finished even if its last waiter has just left. */
  async #fill(signal: AbortSignal): Promise<boolean> {
    try {
      const filled = await this.#connections.fill(signal);
      await this.#verifier.settle();
      return filled;
    } catch (error) {
      await this.#connections.stop();
      await this.#verifier.settle();
      if (error === signal.reason && this.partial.isComplete) return true;
      throw error;
    }
  }

  readonly #refetch = async (extents: Extents, allows: SourceFilter): Promise<boolean> => {
    this.assembly.toRefetch = extents;
    try {
      return await this.#connections.fill(this.#stopper.signal, allows);
    } finally {
      await this.#connections.stop();
      this.assembly.toRefetch = [];
    }
  };
}
