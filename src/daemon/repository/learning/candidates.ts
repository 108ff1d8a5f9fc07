import { LRUCache } from 'lru-cache';
import { addressOf, placeOf, rootOf } from '../../../formats/repository/layout.js';
import { rootIndexesAbove, rootIndexesBehind } from '../../../formats/repository/likely-indexes.js';
import { parseUrl, type HttpUrl } from '../../../http/url.js';
import type { Catalogue } from '../catalogue.js';
import type { Target } from '../target.js';

const MAX_ROOTS = 2000;
const MAX_CANDIDATES_PER_ROOT = 32;
const GUESS_AGAIN_MS = 5 * 60_000;

/**
 * Root indexes that may exist, or may have changed, without our having seen them. A candidate says only
 * where to ask, so anyone may name one. It is fetched when a client needs something under its root.
 */
export class CandidateRoots {
  readonly #catalogue: Catalogue;
  readonly #byRoot = new LRUCache<string, Map<string, HttpUrl>>({ max: MAX_ROOTS });
  readonly #guessed = new LRUCache<string, true>({ max: MAX_ROOTS, ttl: GUESS_AGAIN_MS });

  constructor(catalogue: Catalogue) {
    this.#catalogue = catalogue;
  }

  add(rootIndex: HttpUrl): void {
    const { text } = addressOf(rootIndex);
    const candidates = this.#byRoot.get(rootOf(text)) ?? new Map<string, HttpUrl>();
    if (candidates.size < MAX_CANDIDATES_PER_ROOT) candidates.set(text, rootIndex);
    this.#byRoot.set(rootOf(text), candidates);
  }

  drop(rootIndex: HttpUrl): void {
    const { text } = addressOf(rootIndex);
    this.#byRoot.peek(rootOf(text))?.delete(text);
  }

  at(roots: readonly string[]): string[] {
    return roots
      .flatMap((root) => [...(this.#byRoot.peek(root)?.values() ?? [])])
      .map(({ href }) => href);
  }

  /** Those that a request points to, each once in a while. Its client may have had its indexes without us. */
  guess(target: Target, userAgent: string): string[] {
    const guesses = this.#impliedBy(target, userAgent).filter((href) => !this.#guessed.has(href));
    for (const href of guesses) this.#guessed.set(href, true);
    return guesses;
  }

  #impliedBy({ address, url }: Target, userAgent: string): string[] {
    const catalogue = this.#catalogue;
    if (address.role !== 'package') {
      return catalogue.ownerOf(address) ? [] : rootIndexesBehind(url.href);
    }
    if (catalogue.find(address)) return [];
    const known = catalogue.speakingFor(address).map(({ place }) => place);
    const mirrored = catalogue.rootIndexesIfMirror(url);
    if (mirrored.length === 0 && known.length === 0) return rootIndexesAbove(url.href, userAgent);
    return mirrored.filter((href) => !known.includes(placeOf(addressOf(parseUrl(href)).text)));
  }
}
