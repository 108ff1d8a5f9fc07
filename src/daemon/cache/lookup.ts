import type { Claim } from '../../formats/description.js';
import type { ClaimRecord } from '../store/index/claims.js';
import type { Entry } from '../store/index/entries.js';
import type { Store } from '../store/store.js';
import type { Hop } from './hop.js';
import { entriesAt, followedFrom } from './rules/matching.js';
import { isOnlyUsers, proofNeeded, type Proof } from './rules/stale-pin.js';
import { claimsToLookUp, identitiesOf, weakIdentityOf } from './rules/versions.js';
import type { CacheLock, Lock } from './sharing/cache-lock.js';
import type { InFlight, PartialState } from './sharing/in-flight.js';

const URLS_COMPARED = 50;

/** All that might answer at one hop, whether or not the requester may have it. */
export interface Candidates {
  /** The held blobs that its claims name. */
  blobs: readonly (HeldBlob & { claim: Claim; needs: Proof | undefined })[];
  /** The entries that match its URL and headers, newest first. */
  entries: readonly StoredEntry[];
  /** What its URL led to earlier, at the end of its redirects. */
  followed: readonly StoredEntry[];
  /** The partials of the expected digest and of the version that the URL has answered with. */
  partials: readonly PartialState[];
  /** Offline only: the blobs that its URL was said to have. */
  remembered: readonly { claim: ClaimRecord; blob: HeldBlob }[];
  /** What other requests are asking their origins for, of this key or digest. */
  locks: readonly Lock[];
  /** For background work: someone is watching a download. */
  linkIsBusy: boolean;
}

export interface HeldBlob {
  sha256: string;
  size: number;
  private: boolean;
}

/** An entry with its body: a blob, or the partials of its version, running ones first. */
export interface StoredEntry {
  entry: Entry;
  blob: HeldBlob | undefined;
  partials: readonly PartialState[];
}

/** Reads the store and what is in flight. It decides nothing, and what it finds holds until the next `await`. */
export class Lookup {
  readonly #store: Store;
  readonly #inFlight: InFlight;
  readonly #cacheLock: CacheLock;

  constructor(store: Store, inFlight: InFlight, cacheLock: CacheLock) {
    this.#store = store;
    this.#inFlight = inFlight;
    this.#cacheLock = cacheLock;
  }

  at(hop: Hop): Candidates {
    const { offline, preferOffline, background } = hop.request.policy;
    const { entries } = this.#store;
    const under = (key: string): readonly Entry[] => entries.under(key);
    const withBody = (entry: Entry): StoredEntry => this.#withBody(entry);
    const identities = identitiesOf(hop);
    const versions = hop.answeredWith === undefined ? [] : [hop.answeredWith];
    return {
      blobs: this.#blobsNamed(hop),
      entries: (hop.validated ? [this.#latest(hop.validated)] : entriesAt(hop, under)).map(
        withBody,
      ),
      followed: hop.redirects === 0 ? followedFrom(hop, under(hop.requestKey)).map(withBody) : [],
      partials: this.#inFlight.named([...identities, ...versions]),
      remembered: offline || preferOffline ? this.#remembered(hop) : [],
      locks: this.#cacheLock.heldByOthers([hop.key, ...identities], hop.attempt),
      linkIsBusy: background === true && this.#inFlight.hasWatchedDownloads,
    };
  }

  #blobsNamed(hop: Hop): Candidates['blobs'] {
    const { blobs } = this.#store;
    const claims = claimsToLookUp(hop);
    if (claims.length === 0) return [];
    const weakIdentity = weakIdentityOf(hop);
    return claims.flatMap((claim) => {
      const blob = this.#blob(
        weakIdentity ? blobs.resolveAlias(weakIdentity) : blobs.resolve(claim),
      );
      return blob ? { claim, needs: this.#proofNeeded(hop, claim, blob), ...blob } : [];
    });
  }

  #proofNeeded(hop: Hop, claim: Claim, { sha256 }: HeldBlob): Proof | undefined {
    if (!hop.request.url || !isOnlyUsers(hop, claim)) return undefined;
    const { claims, entries } = this.#store;
    return proofNeeded(hop.request.url, claim, [
      ...claims
        .about(hop.request.url.href)
        .filter(({ blob, confirmed }) => confirmed && blob === sha256),
      ...claims.withBlob(sha256, URLS_COMPARED).filter(({ confirmed }) => confirmed),
      ...entries.withBlob(sha256, URLS_COMPARED),
    ]);
  }

  #remembered({ url }: Hop): Candidates['remembered'] {
    return this.#store.claims.about(url.href).flatMap((claim) => {
      const blob = this.#blob(claim.blob);
      return blob ? { claim, blob } : [];
    });
  }

  #withBody(entry: Entry): StoredEntry {
    const partials = entry.blob ? [] : this.#inFlight.named([entry.version]);
    return { entry, blob: this.#blob(entry.blob), partials };
  }

  #blob(sha256: string | undefined): HeldBlob | undefined {
    const row = sha256 === undefined ? undefined : this.#store.files.blob(sha256);
    return row && { sha256: row.id, size: row.size, private: row.private };
  }

  /** A transfer may have given the entry its blob while the origin was being asked. */
  #latest(entry: Entry): Entry {
    if (entry.blob) return entry;
    const stored = this.#store.entries.under(entry.key);
    return { ...entry, blob: stored.find(({ version }) => version === entry.version)?.blob };
  }
}
