import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../../../errors.js';
import type { Digest } from '../../../formats/description.js';
import { isStrong } from '../../../formats/digest.js';
import {
  isPlainPackageUrl,
  namesVersion,
  releaseAt,
} from '../../../formats/locks/release-names.js';
import { percentDecode, redactUrl, type HttpUrl } from '../../../http/url.js';
import type { RunLocks } from '../../../protocol/run.js';
import { Condition } from '../../condition.js';
import type { Serve } from '../../messages/answer.js';
import { withPolicy, type CacheRequest } from '../../messages/request.js';
import { NO_CLAIMS, withClaims } from '../../transfer/expectation.js';
import { serveClaimed } from '../index-claims.js';

/** How long requests wait for `semel run` to send the lock files. It may have been suspended. */
const MAX_WAIT_MS = 10_000;
/** Headers are delayed this long, so that after a mismatch the request can be retried without the hash. */
const VERIFY_FIRST_MS = 5000;

/** Null where two entries disagree. */
type Digests = Map<string, Digest | null>;

/** The hashes in the lock files of one run. They are its user's word, and bind no URL for anybody else. */
export class Locks {
  readonly #byUrl: Digests = new Map();
  /** By release name, for entries without a URL. They apply at any registry. */
  readonly #byRelease: Digests = new Map();
  /** By release name, for entries with a URL. They also apply at the user's configured registries. */
  readonly #atRegistries: Digests = new Map();
  /** The URLs that have sent other bytes. */
  readonly #outdated = new Set<string>();
  readonly #arrival = new Condition();
  #registries: readonly string[] = [];
  #isAwaited: boolean;

  constructor({ isAwaited }: { isAwaited: boolean }) {
    this.#isAwaited = isAwaited;
  }

  add({ files, registries }: RunLocks): void {
    for (const { url, release, ...digest } of files) {
      if (url) note(this.#byUrl, percentDecode(url), digest);
      if (release) note(url ? this.#atRegistries : this.#byRelease, release, digest);
    }
    this.#registries = registries;
    this.#isAwaited = false;
    this.#arrival.notify();
  }

  around(next: Serve): Serve {
    return async (request, consume) => {
      if (this.#isAwaited) {
        await this.#arrival.wait({ timeoutMs: MAX_WAIT_MS, signal: request.signal });
        this.#isAwaited = false;
      }
      const { url } = request;
      const digest = url && !this.#outdated.has(url.href) && this.#digestOf(url);
      if (!digest || isOverruled(request, digest)) return next(request, consume);
      const verifiedFirst: typeof consume = async (answer) => {
        if (answer.kind === 'stored' && !answer.body.blob && !request.ranges)
          await Promise.race([answer.body.whole(), sleep(VERIFY_FIRST_MS, 0, { ref: false })]);
        return consume(answer);
      };
      try {
        return await serveClaimed(next, withDigest(request, url, digest), verifiedFirst);
      } catch (error) {
        if (!hasCode(error, 'digest-mismatch')) throw error;
        // The command may not go by the lock file. One that does checks the hash by itself.
        this.#outdated.add(url.href);
        request.statistics.warn(`${redactUrl(url.href)} is not the file that a lock file names`);
        if (request.hasSent?.()) throw error;
        return next(request, consume);
      }
    };
  }

  #digestOf(url: HttpUrl): Digest | null | undefined {
    if (!namesVersion(url)) return undefined;
    const own = this.#byUrl.get(percentDecode(url.href));
    const release = own === undefined && releaseAt(url);
    if (!release) return own;
    const atRegistry = this.#registries.includes(url.origin)
      ? this.#atRegistries.get(release)
      : undefined;
    const anywhere = this.#byRelease.get(release);
    return atRegistry === undefined ? anywhere : merged(anywhere, atRegistry);
  }
}

/** An index that the command has just read is newer than its lock file. */
function isOverruled({ expectation, foreignDigest }: CacheRequest, digest: Digest): boolean {
  const listed = foreignDigest ? [foreignDigest] : (expectation?.claims ?? []);
  return listed.some(({ algorithm, hex }) => algorithm === digest.algorithm && hex !== digest.hex);
}

/** The run's user owns the cache, and so may have private bytes by their digest, as in a fetch. */
function withDigest(request: CacheRequest, url: HttpUrl, digest: Digest): CacheRequest {
  const claim = { ...digest, author: 'lock-file' } as const;
  const expectation = withClaims(request.expectation ?? NO_CLAIMS, [claim]);
  const changes = isStrong(digest) ? ({ privateBytes: 'all', refresh: false } as const) : {};
  const isPlain = request.private === undefined && isPlainPackageUrl(url);
  return withPolicy({ ...request, expectation, ...(isPlain && { private: false }) }, changes);
}

function note(digests: Digests, key: string, digest: Digest): void {
  digests.set(key, merged(digests.get(key), digest));
}

function merged(old: Digest | null | undefined, other: Digest | null): Digest | null {
  if (old === undefined) return other;
  if (old === null || other === null) return null;
  if (old.algorithm !== other.algorithm) return isStrong(old) ? old : other;
  return old.hex === other.hex ? old : null;
}
