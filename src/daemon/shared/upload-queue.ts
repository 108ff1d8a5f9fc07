import { setMaxListeners } from 'node:events';
import type { Logger } from 'pino';
import type { SemelError } from '../../errors.js';
import { formatDuration } from '../../formats/units.js';
import { Condition } from '../condition.js';
import type { Blob } from '../store/files/blob.js';
import { Uploads, type NewUpload, type Upload } from '../store/index/uploads.js';
import type { Store } from '../store/store.js';
import { BlobUpload, isFaultOfFile, putPointers } from './blob-upload.js';
import { Breaker } from './breaker.js';
import { PROBE_LIMITS, type Bucket } from './bucket.js';
import { identityOf } from './s3/address.js';
import { UPLOAD_LIMITS } from './s3/client.js';
import { judgeSharing } from './shareable.js';

const FILES_AT_ONCE = 4;
const MAX_LEASES = 1024;
/** About an hour of pauses. After that the uploads wait for the next command, and the daemon may exit. */
const MAX_TRIPS = 8;
/** The marker is written again this often, so that no lifecycle rule expires it. */
const MARKER_LIFETIME_MS = 3_600_000;

/** Sends one tier's waiting uploads, with the login that came last. */
export class UploadQueue {
  readonly uploads: Uploads;
  readonly breaker: Breaker;
  /** Since the daemon started. `sentBytes` grows with each part, `uploadedBytes` with each whole file. */
  readonly totals = {
    sentBytes: 0,
    uploadedFiles: 0,
    uploadedBytes: 0,
    presentFiles: 0,
    failedFiles: 0,
  };
  /** Fired whenever an upload has moved on or failed. */
  readonly progress = new Condition();
  bucket: Bucket;
  lastFailure: SemelError | undefined;
  /** A warning that no user has been given yet. */
  unreported: string | undefined;
  readonly #store: Store;
  readonly #log: Logger;
  readonly #running = new Map<number, Promise<void>>();
  /** Keeps waiting blobs from eviction, for as long as the bucket is taking them. */
  readonly #leases = new Map<string, Blob>();
  readonly #tried = new WeakSet<Bucket>();
  readonly #closing = new AbortController();
  /** When the marker was last tried. Unset until an upload has succeeded, and after a failure. */
  #markedAt: number | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(store: Store, bucket: Bucket, log: Logger) {
    this.uploads = new Uploads(store.database, identityOf(bucket.access.address));
    this.breaker = new Breaker(store.now);
    this.bucket = bucket;
    this.#store = store;
    this.#log = log;
    setMaxListeners(0, this.#closing.signal);
  }

  get isBusy(): boolean {
    return this.#running.size > 0 || this.#retry !== undefined;
  }

  /** A new login may succeed where the last one failed. */
  use(bucket: Bucket): void {
    this.bucket = bucket;
    if (!this.#tried.has(bucket)) this.breaker.close();
    else if (this.breaker.trips < MAX_TRIPS) return;
    this.#tried.add(bucket);
    this.start();
  }

  add(upload: NewUpload): void {
    this.uploads.add(upload);
    const row = this.#store.files.blob(upload.blob);
    const mayLease = !this.breaker.failure && this.#leases.size < MAX_LEASES;
    if (row && mayLease && !this.#leases.has(row.id))
      this.#leases.set(row.id, this.#store.blobs.leaseRow(row));
    this.start();
  }

  /** Starts what can be started now, or sets a time to. */
  start(): void {
    if (this.#closing.signal.aborted || this.#running.size >= FILES_AT_ONCE) return;
    clearTimeout(this.#retry);
    this.#retry = undefined;
    const waiting = this.uploads.oldest(FILES_AT_ONCE);
    if (this.breaker.failure) {
      if (waiting.length > 0 && this.breaker.trips < MAX_TRIPS)
        this.#retry = setTimeout(() => this.start(), this.breaker.pauseMs);
      return;
    }
    for (const upload of waiting.filter(({ position }) => !this.#running.has(position))) {
      const running = this.#attempt(upload).finally(() => {
        this.#running.delete(upload.position);
        this.progress.notify();
        this.start();
      });
      this.#running.set(upload.position, running);
    }
  }

  /** Returns false if uploads are paused already. */
  pause(failure: SemelError): boolean {
    this.#markedAt = undefined;
    this.#releaseAll();
    return this.breaker.trip(failure);
  }

  /** What is unfinished stays in the index. */
  async close(): Promise<void> {
    this.#closing.abort();
    clearTimeout(this.#retry);
    await Promise.allSettled(this.#running.values());
    this.#releaseAll();
  }

  async #attempt(upload: Upload): Promise<void> {
    const { bucket } = this;
    try {
      await this.#publish(upload);
      this.breaker.noteSuccess();
      if (!this.uploads.finish(upload)) return;
      this.#leases.get(upload.blob)?.release();
      this.#leases.delete(upload.blob);
    } catch (error) {
      if (this.#closing.signal.aborted) return;
      const failure = bucket.describe(error);
      if (!this.pause(failure)) return;
      this.unreported = `${failure.message}; uploads wait for ${formatDuration(this.breaker.pauseMs)}`;
      this.#log.warn(this.unreported);
    }
  }

  async #publish(upload: Upload): Promise<void> {
    const { client } = this.bucket;
    const { signal } = this.#closing;
    const sending = new BlobUpload(client, this.uploads, upload);
    const blob = await this.#store.blobs.lease(upload.blob);
    try {
      // It may have been purged while it waited, and have come back with a login.
      if (
        blob &&
        judgeSharing(this.#store, blob.sha256, this.bucket.access, upload.overwrite) === 'shareable'
      ) {
        // Until the bucket has shown that it works, a silent one is given up on quickly.
        const limits = this.#markedAt === undefined ? PROBE_LIMITS : UPLOAD_LIMITS;
        const isNeeded = await sending.isNeeded(limits, signal);
        if (isNeeded) await sending.send(blob, (bytes) => this.#count(bytes), signal);
        await putPointers(client, this.#store, blob, {
          records: upload.records,
          mayExist: !isNeeded,
          signal,
        });
        await this.#putMarker();
        this.totals[isNeeded ? 'uploadedFiles' : 'presentFiles']++;
        if (isNeeded) this.totals.uploadedBytes += blob.size;
      }
    } catch (error) {
      if (!isFaultOfFile(error)) throw error;
      this.totals.failedFiles++;
      this.lastFailure = this.bucket.describe(error);
      this.#log.warn({ sha256: upload.blob }, this.lastFailure.message);
    } finally {
      blob?.release();
    }
    await sending.abandon(signal);
  }

  async #putMarker(): Promise<void> {
    const now = this.#store.now();
    if (now - (this.#markedAt ?? -Infinity) < MARKER_LIFETIME_MS) return;
    this.#markedAt = now;
    await this.bucket.putMarker(this.#closing.signal);
  }

  #count(bytes: number): void {
    this.totals.sentBytes += bytes;
    this.#store.counters.add('uploaded', bytes);
    this.progress.notify();
  }

  #releaseAll(): void {
    for (const blob of this.#leases.values()) blob.release();
    this.#leases.clear();
  }
}
