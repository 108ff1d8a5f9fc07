import { directoriesAbove, type Address } from '../../../formats/repository/layout.js';
import { indexBehind, likelyIndexes } from '../../../formats/repository/likely-indexes.js';
import { fieldValue } from '../../../http/fields.js';
import { parseUrl } from '../../../http/url.js';
import type { Repository } from '../../store/index/repositories.js';
import { atMost, type Background } from '../background.js';
import type { Catalogue } from '../catalogue.js';
import type { Target } from '../target.js';
import type { CandidateRoots } from './candidates.js';
import type { Client, IndexFetcher } from './index-fetcher.js';
import type { Learner } from './learner.js';
import { checksOf, METALINKS, packagesOf, rootIndexesOf } from './topics.js';

/** A root index that was confirmed longer ago is revalidated before its claims are used. */
const TRUSTED_FOR_MS = 5 * 60_000;
/** Together they stay below the 30 s after which dnf gives up on a silent mirror. */
export const ROOT_INDEX_WAIT_MS = 4000;
const PACKAGE_INDEX_WAIT_MS = 15_000;
/** Of the suites under one root, and of the indexes of one suite, for one request. */
const MAX_FETCHED = 16;

/** Before a request goes on, waits for a bounded time until the claim about its URL is as good as it can get. */
export class Updater {
  readonly #catalogue: Catalogue;
  readonly #background: Background;
  readonly #fetcher: IndexFetcher;
  readonly #candidates: CandidateRoots;
  readonly #now: () => number;

  constructor(
    learner: Learner,
    fetcher: IndexFetcher,
    candidates: CandidateRoots,
    now: () => number,
  ) {
    this.#catalogue = learner.catalogue;
    this.#background = learner.background;
    this.#fetcher = fetcher;
    this.#candidates = candidates;
    this.#now = now;
  }

  /** `isInDoubt` if the client, or a mismatch, puts what we have learnt in doubt. Offline, only held indexes are read. */
  async update(client: Client, target: Target, isInDoubt: boolean): Promise<void> {
    const { address } = target;
    const { offline, preferOffline } = client.request.policy;
    if (!offline && !preferOffline) await this.#updateRootIndexes(client, target, isInDoubt);
    if (address.role === 'package') return this.#updatePackageIndexes(client, address, isInDoubt);
    const owner = this.#catalogue.ownerOf(address);
    const forms = owner && indexBehind(owner.indexes, address.text);
    if (forms) void this.#fetcher.packageIndex(client, owner, forms);
  }

  async #updateRootIndexes(client: Client, target: Target, isInDoubt: boolean): Promise<void> {
    const { address, url } = target;
    const { signal, requester } = client.request;
    const roots = directoriesAbove(address.text);
    const deadline = performance.now() + ROOT_INDEX_WAIT_MS;
    const waitFor = (work: Promise<void>[]): Promise<void> =>
      atMost(deadline - performance.now(), work, signal);
    const topics = [METALINKS, ...roots.map(rootIndexesOf), ...roots.map(checksOf)];
    await waitFor(this.#background.on(topics, ROOT_INDEX_WAIT_MS));

    const isDue = ({ checkedAt }: Repository): boolean =>
      isInDoubt || this.#now() - checkedAt > TRUSTED_FOR_MS;
    const known =
      address.role === 'metadata'
        ? [this.#catalogue.ownerOf(address) ?? []].flat()
        : this.#catalogue.speakingFor(address);
    const due = new Set([
      ...this.#candidates.at(roots),
      ...known.filter(isDue).map((repository) => repository.url),
      ...this.#candidates.guess(target, fieldValue(requester.fieldsFor(url), 'user-agent') ?? ''),
    ]);
    const chosen = [...due].slice(0, MAX_FETCHED).map(parseUrl);
    for (const rootIndex of chosen) this.#candidates.drop(rootIndex);
    await waitFor(chosen.map((rootIndex) => this.#fetcher.rootIndex(client, rootIndex)));
  }

  async #updatePackageIndexes(client: Client, address: Address, isInDoubt: boolean): Promise<void> {
    const background = this.#background;
    const repositories = this.#catalogue.speakingFor(address).slice(0, MAX_FETCHED);
    const isSettled = (): boolean => !isInDoubt && this.#catalogue.find(address) !== undefined;
    if (repositories.length === 0 || isSettled()) return;
    const topics = repositories.map(({ root }) => packagesOf(root));
    const learning = background.run('update', async () => {
      for (const repository of repositories) {
        for (const forms of likelyIndexes(repository.indexes, address.text).slice(0, MAX_FETCHED)) {
          while (background.on(topics).length > 0 && !isSettled()) {
            await Promise.race(background.on(topics));
          }
          if (isSettled() || background.signal.aborted) return;
          await this.#fetcher.packageIndex(client, repository, forms);
        }
      }
    });
    await atMost(PACKAGE_INDEX_WAIT_MS, [learning], client.request.signal);
  }
}
