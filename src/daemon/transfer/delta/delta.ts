import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../errors.js';
import type { Blocks, Zsync } from '../../../formats/zsync.js';
import {
  byteCount,
  covers,
  intersect,
  mergeNear,
  subtract,
  union,
  type Extents,
  type Span,
} from '../../../http/extents.js';
import type { Condition } from '../../condition.js';
import type { Assembly } from '../assembly.js';
import type { SourcePool } from '../sources/source-pool.js';
import type { Statistics } from '../statistics.js';
import { batchesOf, OlderFile, type OlderVersion } from './older-file.js';
import { planZip, readOlderZip, type Plan } from './zip-members.js';
import { planZsync } from './zsync-blocks.js';

/**
 * These always come from the server. The response shows the size and whether ranges work, and gives
 * a proxy client something to read while the rest is held back.
 */
export const FIRST_BYTES = 32 * 1024;
/** With less in common than this, one plain request is the better way. */
const LEAST_SHARE = 0.02;
const CONTROL_FILE_WAIT_MS = 3000;
const LEAST_GAP = 4096;
const RANGES = { few: 32, most: 2048 };
/** What a request costs the two ends, however near they are. */
const REQUEST_MS = 2;
/** A link is fast if it brings this much, or a sixteenth of the file, at a gigabit a second. */
const PROBE = { bytes: 1024 * 1024, bytesPerMs: 100_000, latencyMs: 5 };
/** A link is raced against the scan if it answers this soon, and for as long as it keeps up with this speed. */
const RACE = { latencyMs: 15, bytesPerMs: 400_000, leastBytes: 8 * 1024 * 1024 };

/** What a download may take from older versions. */
export interface DeltaSources {
  /** Best first. */
  open(): Promise<OlderVersion[]>;
  /** The zsync control file of the file, which has this size, if there is one. */
  zsync(size: number, signal: AbortSignal): Promise<Zsync | undefined>;
  /** The control file is at hand, and is used even for a ZIP file. */
  hasZsync: boolean;
  /** The size is known, the server is known to send ranges, and nobody needs to be kept waiting. */
  needsNoFirstBytes: boolean;
  /** The user has named an older version, and is told if it was of no use. */
  isAskedFor: boolean;
  statistics: Statistics;
}

/** What it needs of its transfer. */
export interface DeltaHost {
  assembly: Assembly;
  sources: SourcePool;
  progress: Condition;
  wantsChanged(): void;
}

/**
 * Fills a partial with what older versions have of it. Meanwhile it defers those bytes, and the
 * transfer fetches all others in its usual way. Whatever goes wrong here costs only a plain download.
 */
export class Delta {
  /** It never rejects. */
  readonly ended: Promise<void>;
  readonly #transfer: DeltaHost;
  readonly #from: DeltaSources;
  readonly #stopper = new AbortController();
  /** The best that a fetch has shown. */
  #bytesPerMs = 0;

  constructor(transfer: DeltaHost, from: DeltaSources) {
    this.#transfer = transfer;
    this.#from = from;
    transfer.assembly.deferred = [
      { start: from.needsNoFirstBytes ? 0 : FIRST_BYTES, end: Infinity },
    ];
    this.ended = this.#run();
  }

  stop(): Promise<void> {
    this.#stopper.abort(new Error('the download was quicker'));
    return this.ended;
  }

  async #run(): Promise<void> {
    let files: OlderFile[] = [];
    try {
      files = (await this.#from.open()).map((version) => new OlderFile(version));
      const plan = await this.#plan(files);
      await this.#size();
      await this.#carryOut(plan);
    } catch (error) {
      if (this.#from.isAskedFor && !this.#stopper.signal.aborted)
        this.#from.statistics.warn(`the seed was of no use: ${messageOf(error)}`);
    } finally {
      this.#from.statistics.scan = undefined;
      this.#defer([]);
      await Promise.allSettled(files.map((file) => file.close()));
    }
  }

  async #plan(files: readonly OlderFile[]): Promise<Plan | undefined> {
    const { partial } = this.#transfer.assembly;
    const zips = (await Promise.all(files.map(readOlderZip))).filter((zip) => zip !== undefined);
    // A control file at hand has stated the size, so its scan need not wait for the server.
    const size = (this.#from.hasZsync ? partial.size : undefined) ?? (await this.#size());
    // An image may merely end in a ZIP file.
    if (this.#from.hasZsync || !zips.some(({ isMostOfFile }) => isMostOfFile)) {
      const blocks = await this.#blocks(size);
      if (blocks) return this.#scan(files, blocks, size);
    }
    if (zips.length === 0) throw new Error('it is no ZIP file, and there is no usable .zsync');
    const fetch = (spans: readonly Span[]): Promise<number> => this.#fetch(union(spans));
    return planZip({ size, fetch, read: (span) => partial.file.read(span) }, zips);
  }

  /** A control file may trickle in from a slower server than the file's, so the download does not wait for long. */
  async #blocks(size: number): Promise<Blocks | undefined> {
    let hasArrived = false;
    const timer = setTimeout(() => this.#fetchWhile(() => !hasArrived), CONTROL_FILE_WAIT_MS);
    try {
      const zsync = await this.#from.zsync(size, this.#stopper.signal);
      // One that states another size is of another version.
      return zsync?.size === size ? zsync.blocks : undefined;
    } finally {
      hasArrived = true;
      clearTimeout(timer);
    }
  }

  /** Takes the first older version that is of use. */
  async #scan(
    files: readonly OlderFile[],
    blocks: Blocks,
    size: number,
  ): Promise<Plan | undefined> {
    const { statistics } = this.#from;
    for (const file of files) {
      const scan = { name: file.version.name, bytes: 0, size: file.version.size };
      statistics.scan = scan;
      this.#transfer.progress.notify();
      if (file === files[0]) this.#race().catch(() => undefined);
      const plan = await planZsync({ blocks, size }, file, {
        signal: this.#stopper.signal,
        onProgress: (bytes) => (scan.bytes = bytes),
      });
      statistics.scan = undefined;
      if (plan && byteCount(plan.copies) >= LEAST_SHARE * size) return plan;
    }
    return undefined;
  }

  /** Downloads beside a scan, and ends the scan if the download overtakes it. A slow link is spared. */
  async #race(): Promise<void> {
    await this.#size();
    if (this.#roundTripMs > RACE.latencyMs) return;
    this.#fetchWhile((bytes, tookMs) => {
      const { scan } = this.#from.statistics;
      if (!scan || tookMs > RACE.latencyMs + bytes / RACE.bytesPerMs) return false;
      if (2 * bytes > Math.max(RACE.leastBytes, scan.bytes)) void this.stop();
      return true;
    });
  }

  /** Fetches the file in parts that double in length. After each, `goesOn` is told its length and time. */
  #fetchWhile(goesOn: (bytes: number, tookMs: number) => boolean): void {
    const fetchParts = async (): Promise<void> => {
      const size = await this.#size();
      for (let start = FIRST_BYTES; start < size; start *= 2) {
        const tookMs = await this.#fetch([{ start, end: Math.min(size, 2 * start) }]);
        if (this.#stopper.signal.aborted || !goesOn(start, tookMs)) return;
      }
    };
    // It fails only when the delta has ended, and the transfer then fetches the rest by itself.
    fetchParts().catch(() => undefined);
  }

  async #carryOut(plan: Plan | undefined): Promise<void> {
    const { assembly } = this.#transfer;
    const { whole, partial } = assembly;
    const copyable = union(plan?.copies ?? []);
    if (!plan || byteCount(copyable) < LEAST_SHARE * whole.end)
      throw new Error('it has next to nothing in common with the file');

    const missing = subtract(subtract([whole], partial.extents), copyable);
    const gap = this.#gapToMerge(missing);
    if (await this.#isQuickerWhole(mergeNear(missing, gap))) return;
    this.#defer(subtract(intersect(assembly.deferred, [whole]), mergeNear(missing, gap)));
    assembly.noteOlderVersion(plan.from.version, mergeNear(plan.guessed, gap));
    for await (const { start, chunks } of batchesOf(plan.copies)) {
      this.#stopper.signal.throwIfAborted();
      await assembly.copy(start, chunks);
    }
  }

  /** Bytes between two ranges are downloaded too if that takes less time than one more request. Several go at once. */
  #gapToMerge(missing: Extents): number {
    const bytesPerMs = Math.max(this.#bytesPerMs, this.#transfer.sources.bestRate / 1000);
    let gap = Math.max(LEAST_GAP, (bytesPerMs * this.#roundTripMs) / 16);
    while (mergeNear(missing, gap).length > RANGES.most) gap *= 1.5;
    return gap;
  }

  /** On a fast link, the bytes that many ranges would spare may take less time than their requests. */
  async #isQuickerWhole(ranges: Extents): Promise<boolean> {
    const { assembly } = this.#transfer;
    const { whole, deferred } = assembly;
    if (ranges.length <= RANGES.few || this.#roundTripMs > PROBE.latencyMs) return false;
    const bytes = Math.min(PROBE.bytes, Math.floor(whole.end / 16));
    const probe = this.#fetch([{ start: FIRST_BYTES, end: FIRST_BYTES + bytes }]);
    const timeUp = sleep(PROBE.latencyMs + bytes / PROBE.bytesPerMs, Infinity);
    const tookMs = await Promise.race([probe, timeUp]);
    // That ends a probe which has not arrived in time.
    assembly.deferred = deferred;
    return ((whole.end - byteCount(ranges)) * tookMs) / bytes < ranges.length * REQUEST_MS;
  }

  get #roundTripMs(): number {
    return this.#transfer.sources.all[0]?.host.roundTripMs ?? 0;
  }

  /** As a server has confirmed it, if it is asked for the first bytes. */
  async #size(): Promise<number> {
    const { assembly } = this.#transfer;
    if (!this.#from.needsNoFirstBytes)
      await this.#until(() => assembly.responses.size > 0 || assembly.partial.heldBytes > 0);
    return assembly.whole.end;
  }

  /** Returns how many milliseconds it took, or Infinity if they were held and so say nothing of the link. */
  async #fetch(spans: Extents): Promise<number> {
    const { assembly } = this.#transfer;
    const startedAt = performance.now();
    const bytes = byteCount(subtract(spans, assembly.partial.extents));
    this.#defer(subtract(assembly.deferred, spans));
    await this.#until(() => covers(assembly.partial.extents, spans));
    if (bytes === 0) return Infinity;
    const tookMs = performance.now() - startedAt;
    this.#bytesPerMs = Math.max(this.#bytesPerMs, bytes / tookMs);
    return tookMs;
  }

  #defer(extents: Extents): void {
    this.#transfer.assembly.deferred = extents;
    this.#transfer.wantsChanged();
    this.#transfer.progress.notify();
  }

  async #until(condition: () => boolean): Promise<void> {
    const { assembly, progress } = this.#transfer;
    for (;;) {
      if (assembly.deferred.length === 0) throw new Error('the server sends no ranges of the file');
      if (condition()) return;
      await progress.wait({ signal: this.#stopper.signal });
    }
  }
}
