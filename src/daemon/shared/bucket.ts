import { asSemelError, SemelError } from '../../errors.js';
import type { Digest } from '../../formats/description.js';
import { formatDuration } from '../../formats/units.js';
import { fieldValue } from '../../http/fields.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Access } from './access.js';
import { Breaker } from './breaker.js';
import { aliasKey, blobKey, MARKER_KEY, MARKER_TEXT, recordKey } from './layout.js';
import { parseRecord, type UrlRecord } from './records.js';
import { displayName } from './s3/address.js';
import { S3Client, textPayload, type Patience, type S3Request } from './s3/client.js';
import { Refusal } from './s3/refusal.js';

/** Someone is waiting, and the origin has the file too. */
export const IMPATIENT: Patience = { idleTimeoutMs: 3000, retries: 1 };
const MARKER_PATIENCE: Patience = { idleTimeoutMs: 5000, retries: 3 };
/** For all the requests of one lookup, since an answer that trickles is never idle. */
const LOOKUP_MS = { slow: 2000, limit: 4000 };

export const TOO_SLOW = new SemelError('timeout', 'it was too slow, or broke off', { hint: '' });

export interface SharedBlob {
  sha256: string;
  size: number;
}

/** One tier, as one login reads it. */
export class Bucket {
  readonly access: Access;
  readonly name: string;
  readonly client: S3Client;
  readonly breaker: Breaker;
  #isKnownReadable = false;
  /** When the first of an unbroken row of slow answers came. */
  #slowSince = Infinity;

  constructor(upstream: Upstream, access: Access, now: () => number) {
    this.access = access;
    this.name = displayName(access.address);
    this.client = new S3Client(upstream, access);
    this.breaker = new Breaker(now);
  }

  /** MD5 and SHA-1 select nothing. */
  blob(digests: readonly Digest[], given: AbortSignal): Promise<SharedBlob | undefined> {
    return this.#timed(given, async (signal) => {
      const sha256 = await this.#sha256Of(digests, signal);
      return sha256 === undefined ? undefined : this.#head(sha256, signal);
    });
  }

  /** Only if its blob is there too: a lifecycle rule may have taken that and left the record. */
  async record(resource: string, given: AbortSignal): Promise<UrlRecord | undefined> {
    if (this.access.digestsOnly) return undefined;
    return this.#timed(given, async (signal) => {
      const found = await this.#read('GET', recordKey(resource), signal);
      const record = found && parseRecord(found.text);
      return record && (await this.#head(record.sha256, signal)) && record;
    });
  }

  /** Also the quickest way to learn whether uploads can work. */
  async putMarker(signal: AbortSignal): Promise<void> {
    const payload = textPayload(MARKER_TEXT);
    await this.client.call(
      { method: 'PUT', key: MARKER_KEY, payload, patience: MARKER_PATIENCE },
      signal,
    );
    this.breaker.close();
  }

  /** Leaves the bucket alone for a while. Returns a warning, unless one has been given. */
  giveUp(error: unknown): string | undefined {
    const failure = this.describe(error);
    this.#slowSince = Infinity;
    if (!this.breaker.trip(failure)) return undefined;
    return `${failure.message}; going without it for ${formatDuration(this.breaker.pauseMs)}`;
  }

  /** Names the tier in place of an object's URL, which would mean nothing to a user. */
  describe(error: unknown): SemelError {
    const { code, message, hint } = asSemelError(error);
    const problem = message.replace(/^(https?:\/\/[^/]+)\S*: /, '$1: ');
    return new SemelError(code, `the shared tier ${this.name} failed: ${problem}`, {
      hint: error instanceof Refusal || code === 'tls' ? hint : 'Check its endpoint.',
    });
  }

  /** One slow answer may be a cold connection. Another that was asked for after it is a slow bucket. */
  async #timed<T>(given: AbortSignal, ask: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const startedAt = performance.now();
    const limit = startedAt > this.#slowSince ? LOOKUP_MS.slow : LOOKUP_MS.limit;
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), limit);
    try {
      return await ask(AbortSignal.any([given, patience.signal]));
    } catch (error) {
      throw patience.signal.aborted ? TOO_SLOW : error;
    } finally {
      clearTimeout(timer);
      const now = performance.now();
      const wasSlow = now - startedAt >= LOOKUP_MS.slow;
      this.#slowSince = wasSlow ? Math.min(this.#slowSince, now) : Infinity;
    }
  }

  async #head(sha256: string, signal: AbortSignal): Promise<SharedBlob | undefined> {
    const found = await this.#read('HEAD', blobKey(sha256), signal);
    const size = found ? Number(fieldValue(found.fields, 'content-length')) : NaN;
    return Number.isSafeInteger(size) ? { sha256, size } : undefined;
  }

  async #sha256Of(digests: readonly Digest[], signal: AbortSignal): Promise<string | undefined> {
    const [sha256, sha512] = ['sha-256', 'sha-512'].map(
      (name) => digests.find(({ algorithm }) => algorithm === name)?.hex,
    );
    if (sha256 || !sha512) return sha256;
    const alias = await this.#read('GET', aliasKey(sha512), signal);
    return /^[\da-f]{64}$/.exec(alias?.text ?? '')?.[0];
  }

  /** Undefined for a missing key. */
  async #read(
    method: S3Request['method'],
    key: string,
    signal: AbortSignal,
  ): Promise<Awaited<ReturnType<S3Client['call']>> | undefined> {
    try {
      const found = await this.client.call({ method, key, patience: IMPATIENT }, signal);
      this.#noteReadable();
      return found;
    } catch (error) {
      if (!(error instanceof Refusal) || !(error.isMissingKey || error.isDenial)) throw error;
      if (error.isDenial && key === MARKER_KEY) throw error;
      // A denial may be a miss or a ban, and a 404 to HEAD may be for the key or for the bucket.
      const isInDoubt = error.isDenial || method === 'HEAD';
      if (isInDoubt && !this.#isKnownReadable) await this.#read('GET', MARKER_KEY, signal);
      this.#noteReadable();
      return undefined;
    }
  }

  #noteReadable(): void {
    this.#isKnownReadable = true;
    this.breaker.noteSuccess();
  }
}
