import { hash } from 'node:crypto';
import { addressOf, namesRootIndex, placeOf } from '../../formats/repository/layout.js';
import { parseUrl } from '../../http/url.js';
import type { Prefetched } from '../../protocol/jobs.js';
import type { Settings } from '../config/settings.js';
import { GenerationPins } from '../store/index/generation-pins.js';
import type { Store } from '../store/store.js';
import { contains, type Generations } from './generations.js';
import { canonical, isMounted } from './mounts.js';

/** What `prefetch --repo` reports of its generation. */
export class Prefetches {
  readonly #generations: Generations;
  readonly #pins: GenerationPins;
  readonly #settings: () => Settings;

  constructor(store: Store, generations: Generations, settings: () => Settings) {
    this.#generations = generations;
    this.#pins = new GenerationPins(store.database, store.files);
    this.#settings = settings;
  }

  /** Marks the generation as incomplete until the prefetch succeeds. Its root index must have been learnt. */
  begin({ url, sha256 }: Pick<Prefetched, 'url' | 'sha256'>): void {
    const generation = this.#generations.containing(this.#placeOf(url), sha256);
    if (generation) this.#generations.notePrefetch(generation, false);
  }

  /** The pin lasts until a later generation is pinned whole without this file. */
  pin(prefetched: Prefetched, blob: string): void {
    this.#pins.pin(this.#holderOf(prefetched), prefetched.sha256, blob);
  }

  async end(prefetched: Prefetched, isComplete: boolean): Promise<void> {
    const { url, sha256 } = prefetched;
    const all = this.#generations.at(this.#placeOf(url));
    const own = all.find((generation) => contains(generation, sha256));
    const last = all.find((generation) => generation === own || generation.prefetch === 'complete');
    // A mirror that lags must not cost us the pins of a later generation.
    const supersedes = isComplete && (last === own || !this.#isMounted(url));
    await this.#pins.keepOnly(this.#holderOf(prefetched), sha256, supersedes);
    const current = this.#generations.containing(this.#placeOf(url), sha256);
    if (current) this.#generations.notePrefetch(current, isComplete);
  }

  #placeOf(url: string): string {
    return placeOf(addressOf(canonical(this.#settings(), parseUrl(url))).text);
  }

  #isMounted(url: string): boolean {
    return isMounted(this.#settings(), parseUrl(url));
  }

  /** Names the owner of the pins, the same in every prefetch. It is hashed, since a metalink's query may hold a token. */
  #holderOf({ repository, url }: Prefetched): string {
    const asked = parseUrl(repository);
    const given = namesRootIndex(asked) ? placeOf(addressOf(asked).text) : asked.href;
    return hash('sha256', this.#isMounted(url) ? this.#placeOf(url) : given).slice(0, 16);
  }
}
