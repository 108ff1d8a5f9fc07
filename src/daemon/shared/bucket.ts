import { asSemelError, SemelError } from '../../errors.js';
import type { Digest } from '../../formats/description.js';
import { formatDuration } from '../../formats/units.js';
import { fieldValue } from '../../http/fields.js';
import type { SharedLookup } from '../../protocol/shared.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Access } from './access.js';
import { LoginFailure, type Login } from './aws/login.js';
import { Breaker } from './breaker.js';
import { aliasKey, blobKey, MARKER_KEY, MARKER_TEXT, recordKey } from './layout.js';
import { parseRecord, type UrlRecord } from './records.js';
import { displayName } from './s3/address.js';
import { S3Client, textPayload, type Limits, type S3Request } from './s3/client.js';
import { Refusal } from './s3/refusal.js';

/** Short, since someone is waiting and the origin has the file too. */
export const READ_LIMITS: Limits = { idleTimeoutMs: 3000, retries: 1 };
export const PROBE_LIMITS: Limits = { idleTimeoutMs: 5000, retries: 3 };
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
  readonly login: Login | undefined;
  readonly name: string;
  readonly client: S3Client;
  readonly breaker: Breaker;
  #isKnownReadable = false;
  /** Since when every answer has been slow. */
  #slowSince = Infinity;

  constructor(upstream: Upstream, access: Access, login: Login | undefined, now: () => number) {
    this.access = access;
    this.login = login;
    this.name = displayName(access.address);
    this.client = new S3Client(upstream, access, login);
    this.breaker = new Breaker(now);
  }

  /** Only a SHA-256 or a SHA-512 finds a blob. */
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

  /** A failure is ignored: many writers race for this one key, and a policy may not cover it. */
  async putMarker(signal: AbortSignal): Promise<void> {
    const payload = textPayload(MARKER_TEXT);
    const limits = { ...READ_LIMITS, retries: 0 };
    try {
      await this.client.call({ method: 'PUT', key: MARKER_KEY, payload, limits }, signal);
      // A login that may not list the bucket can tell a miss from a ban from here on.
      this.breaker.close();
    } catch {
      signal.throwIfAborted();
    }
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
    const isOwnHint = error instanceof Refusal || error instanceof LoginFailure || code === 'tls';
    const problem = message.replace(/^(https?:\/\/[^/]+)\S*: /, '$1: ');
    return new SemelError(code, `the shared tier ${this.name} failed: ${problem}`, {
      hint: isOwnHint ? hint : 'Check its endpoint.',
    });
  }

  /** Bounds a lookup. One slow answer may be a cold connection, so only the lookups after it get less time. */
  async #timed<T>(given: AbortSignal, ask: (signal: AbortSignal) => Promise<T>): Promise<T> {
    // The time that a login takes says nothing of the bucket's speed.
    await this.login?.keys(given, LOOKUP_MS.limit);
    const startedAt = performance.now();
    const limit = startedAt > this.#slowSince ? LOOKUP_MS.slow : LOOKUP_MS.limit;
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(), limit);
    try {
      return await ask(AbortSignal.any([given, timeout.signal]));
    } catch (error) {
      throw timeout.signal.aborted ? TOO_SLOW : error;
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
      const found = await this.client.call({ method, key, limits: READ_LIMITS }, signal);
      this.#noteReadable();
      return found;
    } catch (error) {
      // Every runner asks for the marker, so it may be throttled while the rest of the bucket is well.
      if (key === MARKER_KEY && error instanceof Refusal && (error.isTransient || error.isOfObject))
        return undefined;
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

/** What `lookup` says of the bucket: by digest if one is known, and else by the URL's record. */
export async function lookUpInBucket(
  bucket: Bucket,
  wanted: { digest: Digest } | { resource: string },
  signal: AbortSignal,
): Promise<SharedLookup> {
  const nothing = { url: bucket.name, sha256: null, size: null };
  try {
    const blob = await ('digest' in wanted
      ? bucket.blob([wanted.digest], signal)
      : bucket.record(wanted.resource, signal));
    if (!blob) return { ...nothing, held: false, reason: `not in ${bucket.name}` };
    const proviso = 'digest' in wanted ? '' : ', if the origin confirms it';
    const { sha256, size } = blob;
    return { ...nothing, sha256, size, held: true, reason: `in ${bucket.name}${proviso}` };
  } catch (error) {
    signal.throwIfAborted();
    return { ...nothing, held: null, reason: bucket.describe(error).message };
  }
}
