import type { Digest } from '../../../formats/description.js';
import { isStrong } from '../../../formats/digest.js';
import { isPlainPackageUrl, releaseAt } from '../../../formats/locks/release-names.js';
import { percentDecode, type HttpUrl } from '../../../http/url.js';
import type { RunLocks } from '../../../protocol/run.js';
import { Condition } from '../../condition.js';
import type { Serve } from '../../messages/answer.js';
import { withPolicy, type CacheRequest } from '../../messages/request.js';
import { serveClaimed } from '../claimed.js';
import { withClaims } from '../../transfer/expectation.js';

/** For the command that is reading the files, and may have been suspended. */
const MAX_WAIT_MS = 10_000;

/** Null where two entries disagree. */
type Digests = Map<string, Digest | null>;

/** The hashes in the lock files of one run. They are its user's word, and bind no URL for anybody else. */
export class Locks {
  readonly #byUrl: Digests = new Map();
  /** Of entries without a URL, which are for whichever registry is asked. */
  readonly #byRelease: Digests = new Map();
  /** Of entries with one, which hold at the user's own registries too. */
  readonly #atRegistries: Digests = new Map();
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
      const digest = request.url && this.#digestOf(request.url);
      if (!digest) return next(request, consume);
      return serveClaimed(next, withDigest(request, digest), consume);
    };
  }

  #digestOf(url: HttpUrl): Digest | null | undefined {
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

/** The run's user owns the cache, and so may have private bytes by their digest, as in a fetch. */
function withDigest(request: CacheRequest, digest: Digest): CacheRequest {
  const expectation = withClaims({ claims: [] }, [{ ...digest, author: 'lock-file' }]);
  const changes = isStrong(digest) ? ({ privateBytes: 'all', refresh: false } as const) : {};
  const isPlain = request.url && request.private === undefined && isPlainPackageUrl(request.url);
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
