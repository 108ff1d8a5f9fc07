import type { Digest } from '../../formats/description.js';
import { formatDigest, isStrong } from '../../formats/digest.js';
import { fieldValue, type Field, type ResponseHead } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { Blob } from '../store/files/blob.js';
import { bestEffort } from '../store/index/best-effort.js';
import { NO_BODY, type Entry } from '../store/index/entries.js';
import type { Store } from '../store/store.js';
import { ownClaims } from '../transfer/expectation.js';
import type { Hop, Received } from './hop.js';
import { ownEntry } from './rules/entries.js';
import { nameIn } from './rules/responses.js';
import { judgeStorability } from './rules/storability.js';
import { isAnnounced, validatedVersion, weakIdentityOf } from './rules/versions.js';
import type { Buckets } from './sharing/buckets.js';
import type { InFlight } from './sharing/in-flight.js';
import { wasOwnDigest } from './visibility.js';

/** Writes down what the flow has learnt: entries, and who claimed what. */
export class Recorder {
  readonly #store: Store;
  readonly #inFlight: InFlight;
  readonly #buckets: Buckets;
  readonly #now: () => number;

  constructor(store: Store, inFlight: InFlight, buckets: Buckets, now: () => number) {
    this.#now = now;
    this.#store = store;
    this.#inFlight = inFlight;
    this.#buckets = buckets;
  }

  /** Returns the entries with a blob whose places have gone to entries that still wait for theirs. */
  save(entries: readonly Entry[]): Entry[] {
    return entries.flatMap((entry) => {
      const old = this.#store.entries.inPlaceOf(entry);
      if (old && !old.blob && old.version !== entry.version && !isAnnounced(old.version))
        this.#inFlight.retire(old.version);
      this.#store.entries.save(entry);
      return old?.blob && !entry.blob && entry.version !== NO_BODY ? old : [];
    });
  }

  /** For changes that only save work later. */
  update({ entries = [], obsolete }: { entries?: readonly Entry[]; obsolete?: Entry }): void {
    bestEffort(() => {
      if (obsolete) this.#store.entries.delete(obsolete);
      this.save(entries);
    });
  }

  /** While the origin was being asked, the entry may have been purged, replaced or given its blob. */
  isStored(entry: Entry | undefined): boolean {
    const stored = entry && this.#store.entries.inPlaceOf(entry);
    return stored !== undefined && stored.version === entry?.version && stored.blob === entry.blob;
  }

  /** A download that failed and left no bytes must not cost the copy that was there. */
  restore(displaced: readonly Entry[]): void {
    const { entries, files } = this.#store;
    for (const old of displaced) {
      const successor = entries.inPlaceOf(old);
      const isTaken = successor && (successor.blob ?? this.#inFlight.named([successor.version])[0]);
      if (!isTaken && old.blob && files.blob(old.blob)) bestEffort(() => entries.save(old));
    }
  }

  /** `soleSenders` each sent all of the file by themselves, and so get an entry for it. */
  downloaded(
    hop: Hop,
    blob: Blob,
    responses: readonly Received[],
    soleSenders: readonly Received[],
  ): void {
    const { entries, blobs } = this.#store;
    const isKnown = ({ key }: Entry): boolean =>
      entries.under(key).some((entry) => entry.blob === blob.sha256);
    for (const sender of soleSenders.filter(
      (one) => judgeStorability(hop, one, one.head.receivedAt).store,
    )) {
      const own = ownEntry(hop, sender, {
        version: validatedVersion(hop, sender),
        blob: blob.sha256,
      });
      this.update({ entries: own.filter((entry) => !isKnown(entry)) });
    }
    if (wasOwnDigest(hop, blob.sha256) && responses.some(({ credentialed }) => !credentialed))
      bestEffort(() => blobs.makePublic(blob.sha256));
    const weakIdentity = weakIdentityOf(hop);
    if (weakIdentity) bestEffort(() => blobs.addAlias(weakIdentity, blob.sha256));
    const name = hop.name ?? responses.map(({ head }) => nameIn(head)).find(Boolean);
    this.claimed(hop, blob, { name, delivered: responses.length > 0 });
    if (!hop.isSelfClaimed && ownClaims(hop.expectation.claims).some(isStrong))
      bestEffort(() => this.#store.files.setClaimed(blob.sha256));
    this.#buckets.downloaded(hop, blob, responses.length > 0);
  }

  /** Remembers who said that the URL has this blob, for `lookup` and `--offline`. It never spares a question online. */
  claimed(
    { request, expectation, announced }: Hop,
    blob: Blob,
    seen: { name: string | undefined; delivered: boolean },
  ): void {
    const { url, policy, requester } = request;
    if (!url || !policy.remembersClaims || policy.headOnly || requester.network.insecure) return;
    const claims = ownClaims(expectation.claims);
    const claim = announced ?? claims.find(isStrong) ?? claims[0];
    if (!claim) return;
    const confirmed = seen.delivered || claim.author !== 'user';
    const record = {
      ...claim,
      url: url.href,
      blob: blob.sha256,
      name: seen.name,
      confirmed,
      seenAt: this.#now(),
    };
    bestEffort(() => this.#store.claims.record(record));
  }

  /** A digest that took a request of its own goes into the stored redirect: offline, there is nobody to ask. */
  addDigest(entries: readonly Entry[], redirect: ResponseHead, digests: readonly Digest[]): void {
    const digest = digests.find(isStrong);
    if (!digest) return;
    const location = fieldValue(redirect.fields, 'location');
    const added: Field = ['Digest', formatDigest(digest, 'digest')];
    this.update({
      entries: entries
        .filter(({ response }) => fieldValue(response.fields, 'location') === location)
        .map(({ response, ...entry }) => ({
          ...entry,
          response: { ...response, fields: [...response.fields, added] },
        })),
    });
  }

  /** Forgets what a URL answered. Its blobs stay, for a digest may still name them. */
  forget(url: HttpUrl, entries: readonly Entry[]): void {
    for (const entry of entries) {
      if (!entry.blob) this.#inFlight.retire(entry.version);
      this.#store.entries.delete(entry);
    }
    this.#store.claims.forget(url.href);
  }
}
