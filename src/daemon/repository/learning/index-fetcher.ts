import { baseOf, pathByHash, placeOf, rootOf } from '../../../formats/repository/layout.js';
import type { ListedFile } from '../../../formats/repository/listing.js';
import { parseUrl, type HttpUrl } from '../../../http/url.js';
import { encodePath } from '../../../protocol/repository.js';
import type { Settings } from '../../config/settings.js';
import type { Answer, Serve } from '../../messages/answer.js';
import type { CacheRequest } from '../../messages/request.js';
import type { Blob } from '../../store/files/blob.js';
import type { Repository } from '../../store/index/repositories.js';
import type { Store } from '../../store/store.js';
import { statusFailure } from '../../upstream/failure.js';
import type { Arrival } from '../generations/generations.js';
import { isMissing } from '../missing.js';
import { mirrorsOf } from '../mounts.js';
import { sideRequest } from '../side-request.js';
import { targetOf } from '../target.js';
import type { Learner } from './learner.js';
import { checksOf, packagesOf } from './topics.js';

/** A client's request, on whose rights an index is fetched, and the flow to fetch it through. */
export interface Client {
  request: CacheRequest;
  flow: Serve;
}

interface Fetched {
  blob: Blob | undefined;
  arrival?: Arrival;
}

/** Fetches the indexes that a client did not. */
export class IndexFetcher {
  readonly #store: Store;
  readonly #learner: Learner;
  readonly #settings: () => Settings;

  constructor(store: Store, learner: Learner, settings: () => Settings) {
    this.#store = store;
    this.#learner = learner;
    this.#settings = settings;
  }

  rootIndex(client: Client, url: HttpUrl): Promise<void> {
    const learner = this.#learner;
    const target = targetOf(this.#settings(), url);
    if (!target) return Promise.resolve();
    const place = placeOf(target.address.text);
    return learner.background.run(checksOf(rootOf(target.address.text)), async () => {
      const known = learner.catalogue.at(place);
      const isKnown = known?.url === url.href;
      // Even a failed check counts, or every request would wait for a mirror that is down.
      if (isKnown) learner.catalogue.table.noteChecked(known, this.#store.now());
      try {
        await this.#read(client, url, {}, (blob, arrival) =>
          learner.learnSignedFile(target, blob, arrival),
        );
      } catch (error) {
        if (!isMissing(error)) throw error;
        if (isKnown) learner.forget(place);
      }
    });
  }

  /** Tries its forms in turn, those that are held first, since a Release lists some that no mirror has. */
  packageIndex(
    client: Client,
    repository: Repository,
    forms: readonly ListedFile[],
  ): Promise<void> {
    const learner = this.#learner;
    if (!learner.mayFetch(repository, forms)) return Promise.resolve();
    const held = forms.filter((form) => learner.catalogue.holds(form));
    return learner.background.run(packagesOf(repository.root), async () => {
      for (const form of new Set([...held, ...forms])) {
        const claims = [{ ...form.digest, author: 'repository' as const }];
        for (const url of urlsOfIndex(repository, form)) {
          try {
            await this.#read(client, url, { expectation: { claims, size: form.size } }, (blob) =>
              learner.learnPackages(repository, blob),
            );
            return;
          } catch (error) {
            if (!isMissing(error)) throw error;
          }
        }
      }
    });
  }

  async #read(
    { request, flow }: Client,
    url: HttpUrl,
    known: Pick<CacheRequest, 'expectation'>,
    learn: (blob: Blob, arrival?: Arrival) => Promise<void>,
  ): Promise<void> {
    const mirrors = mirrorsOf(this.#settings(), url);
    const sources = mirrors.length > 0 ? mirrors : [url];
    const own = { ...sideRequest(request, sources, this.#learner.background.signal), ...known };
    const { blob, arrival } = await flow(own, (answer) => this.#lease(url, answer));
    try {
      if (blob && !blob.private) await learn(blob, arrival);
    } finally {
      blob?.release();
    }
  }

  /** A stale copy says nothing new. An index that may not be stored is kept only until it has been read. */
  async #lease(url: HttpUrl, answer: Answer): Promise<Fetched> {
    const store = this.#store;
    if (answer.kind !== 'stored' && answer.kind !== 'relayed') return { blob: undefined };
    const { head } = answer;
    if (head.status !== 200) throw statusFailure(url, head, store.now());
    if (answer.kind === 'relayed') {
      const { blob, alreadyHeld } = await store.add(answer.chunks, { private: false });
      if (!alreadyHeld) store.blobs.transient.add(blob.sha256);
      return { blob };
    }
    if (answer.basis === 'stale') return { blob: undefined };
    const blob = await store.blobs.lease((await answer.body.whole()).sha256);
    return { blob, arrival: answer.vouchedBy && { sender: answer.vouchedBy, head } };
  }
}

function urlsOfIndex({ url, byHash }: Repository, { path, digest }: ListedFile): HttpUrl[] {
  const named = baseOf(url) + encodePath(path);
  return (byHash ? [pathByHash(named, digest), named] : [named]).map(parseUrl);
}
