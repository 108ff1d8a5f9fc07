import { setImmediate as nextTurn } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { addressOf, isLoneIndex, placeOf, rootOf } from '../../../formats/repository/layout.js';
import type { ListedFile } from '../../../formats/repository/listing.js';
import { parseRootIndex } from '../../../formats/repository/root-index.js';
import { WHOLE } from '../../../http/extents.js';
import { parseUrl, type HttpUrl } from '../../../http/url.js';
import type { Stored } from '../../messages/answer.js';
import type { Blob } from '../../store/files/blob.js';
import type { HeldFile } from '../../store/index/generations.js';
import { listingNames, type Repository } from '../../store/index/repositories.js';
import type { Store } from '../../store/store.js';
import type { Background } from '../background.js';
import type { Catalogue } from '../catalogue.js';
import { completedSince } from '../generations/completeness.js';
import type { Arrival, Generations } from '../generations/generations.js';
import { dateOf, nameOfGeneration } from '../generations/identity.js';
import type { Target } from '../target.js';
import { readListing } from './listing.js';
import { saveRootIndex } from './root-record.js';

/** An index that was missing or corrupt is not tried again sooner. */
const TRY_AGAIN_MS = 5 * 60_000;

/** Turns indexes into listings, and collects those that are superseded. */
export class Learner {
  readonly catalogue: Catalogue;
  readonly background: Background;
  readonly #store: Store;
  readonly #generations: Generations;
  /** When each index was last fetched by us, or found corrupt. */
  readonly #triedAt = new LRUCache<string, number>({ max: 10_000 });

  constructor(
    store: Store,
    catalogue: Catalogue,
    generations: Generations,
    background: Background,
  ) {
    this.#store = store;
    this.catalogue = catalogue;
    this.#generations = generations;
    this.background = background;
  }

  /** Learns in the background, once the body is whole. Private bytes teach nothing. */
  withBlob(topic: string, { body }: Stored, learn: (blob: Blob) => Promise<void>): void {
    void this.background.run(topic, async () => {
      await this.#withLease((body.blob ?? (await body.whole())).sha256, learn);
    });
  }

  /** A root index or its signature, as its own server has just sent it. One that is not stored has no arrival. */
  async learnSignedFile({ url, address }: Target, blob: Blob, arrival?: Arrival): Promise<void> {
    const generations = this.#generations;
    const place = placeOf(address.text);
    const file = arrival && { url: url.href, blob: blob.sha256, head: arrival.head };
    if (address.role === 'signature') {
      if (file) generations.addSignature(place, file, arrival.sender);
      return;
    }
    const known = generations.containing(place, blob.sha256);
    const { date, name } = known ?? (await this.#identify(url, blob, arrival));
    if (!generations.isBehind(url, date)) await this.#makeCurrent(url, blob);
    if (file) generations.addRootIndex({ place, name, date }, file, arrival.sender);
  }

  /** Claims follow the root index that clients are given, also when that is an earlier one. */
  reinstate({ url, blob }: HeldFile): Promise<void> {
    return this.#withLease(blob, (leased) => this.#makeCurrent(parseUrl(url), leased));
  }

  /** Does nothing unless the blob is one of the repository's package indexes, and new to us. */
  async learnPackages(repository: Repository, blob: Blob): Promise<void> {
    const { catalogue, background } = this;
    for (const forms of repository.indexes) {
      for (const form of forms.filter(({ size = blob.size }) => size === blob.size)) {
        if (!(await this.#store.blobs.hasDigest(blob, form.digest))) continue;
        if (catalogue.listingOf(forms)) return;
        return background.inTurn(async () => {
          if (catalogue.listingOf(forms)) return;
          this.#triedAt.set(attemptAt(repository, forms), this.#store.now());
          await readListing(catalogue.listings, blob, { repository, form }, background.signal);
          this.#triedAt.delete(attemptAt(repository, forms));
        });
      }
    }
  }

  /** Whether an index is still to be learnt. A yes is given once in a while only. */
  mayFetch(repository: Repository, forms: readonly ListedFile[]): boolean {
    const [attempt, now] = [attemptAt(repository, forms), this.#store.now()];
    const isRecent = now - (this.#triedAt.get(attempt) ?? -Infinity) < TRY_AGAIN_MS;
    if (isRecent || this.catalogue.listingOf(forms)) return false;
    this.#triedAt.set(attempt, now);
    return true;
  }

  forget(place: string): void {
    const repository = this.catalogue.at(place);
    if (!repository) return;
    this.catalogue.table.forget(repository);
    this.collect();
  }

  collect(): void {
    const { background } = this;
    const { table, listings } = this.catalogue;
    void background.run('collection', () =>
      background.inTurn(async () => {
        table.forgetUnused(this.#store.now() - this.#store.settings().inactive);
        for (const listing of listings.retireUnused()) {
          while (listings.shrink(listing)) await nextTurn(undefined, { signal: background.signal });
        }
      }),
    );
  }

  /** A corrupt root index still ends the claims of the one before it. */
  async #identify(
    url: HttpUrl,
    blob: Blob,
    arrival: Arrival | undefined,
  ): Promise<{ name: string; date: number | undefined }> {
    try {
      const index = await parseRootIndex(blob.read(WHOLE), url.href);
      return { name: nameOfGeneration(index), date: dateOf(url, index, arrival?.head) };
    } catch (error) {
      this.forget(placeOf(addressOf(url).text));
      throw error;
    }
  }

  async #makeCurrent(url: HttpUrl, blob: Blob): Promise<void> {
    const { catalogue, background } = this;
    const { text } = addressOf(url);
    const [place, root] = [placeOf(text), rootOf(text)];
    const before = catalogue.at(place);
    if (before?.blob === blob.sha256) {
      catalogue.table.noteChecked(before, this.#store.now());
      return;
    }
    const index = await parseRootIndex(blob.read(WHOLE), url.href);
    if (before) {
      await this.#noteCompleted(place);
      await catalogue.keepFormerClaims(before, index, background.signal);
    }
    const known = { place, root, url: url.href, blob: blob.sha256 };
    const repository = saveRootIndex(this.#store, catalogue, known, index);
    this.collect();
    if (!isLoneIndex(text)) return;
    // Only reading it shows whether a file called NAME.db is a repository's.
    await this.learnPackages(repository, blob).catch((error: unknown) => {
      if (!background.signal.aborted) this.forget(place);
      throw error;
    });
  }

  /** While its listings are there to tell: they are collected once it is superseded. */
  async #noteCompleted(place: string): Promise<void> {
    const all = this.#generations.at(place);
    const completed = await completedSince(all, this.#store.blobs, this.catalogue);
    if (completed) this.#generations.notePrefetch(completed, true);
  }

  async #withLease(sha256: string, learn: (blob: Blob) => Promise<void>): Promise<void> {
    const blob = await this.#store.blobs.lease(sha256);
    try {
      if (blob && !blob.private) await learn(blob);
    } finally {
      blob?.release();
    }
  }
}

function attemptAt({ place }: Repository, forms: readonly ListedFile[]): string {
  return [place, ...listingNames(forms)].join(' ');
}
