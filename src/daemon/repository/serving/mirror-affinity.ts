import { LRUCache } from 'lru-cache';
import {
  directoryOf,
  placeOf,
  plainPath,
  type Address,
} from '../../../formats/repository/layout.js';
import { parseUrl, type HttpUrl } from '../../../http/url.js';

/** How long a mirror that stood in for another is asked first, and a held generation keeps its signatures. */
const STICKY_MS = 10 * 60_000;

interface Choice {
  /** At its mirror. Unset if the cache stood in. */
  directory?: string;
  since: number;
}

/** Mirrors are updated at different times, so a root index and its signature must come from the same one. */
export class MirrorAffinity {
  readonly #now: () => number;
  /** By place: who gave the last root index. */
  readonly #chosen = new LRUCache<string, Choice>({ max: 10_000 });

  constructor(now: () => number) {
    this.#now = now;
  }

  /** A root index may fail over to another mirror. Its signature may not. */
  sourcesFor({ text, role }: Address, mirrors: readonly HttpUrl[]): HttpUrl[] {
    // apt asks a flat repository for `./InRelease`, which must find the copy that was prefetched.
    const sources = mirrors.map(({ origin, target }) => parseUrl(origin + plainPath(target)));
    const choice = this.#chosen.get(placeOf(text));
    const chosen = sources.find(({ href }) => directoryOf(href) === choice?.directory);
    if (!choice || !chosen) return sources;
    if (role === 'signature') return [chosen];
    return this.#isRecent(choice) ? [...new Set([chosen, ...sources])] : sources;
  }

  /** Whether the last root index came from the cache, so that no mirror's signature fits it. */
  isFromCache({ text }: Address): boolean {
    const choice = this.#chosen.get(placeOf(text));
    return choice !== undefined && choice.directory === undefined && this.#isRecent(choice);
  }

  /** Without a mirror, the cache gave it. */
  noteRootIndex({ text }: Address, mirror?: HttpUrl): void {
    const directory = mirror && directoryOf(mirror.origin + plainPath(mirror.target));
    if (directory && this.#chosen.get(placeOf(text))?.directory === directory) return;
    this.#chosen.set(placeOf(text), { directory, since: this.#now() });
  }

  #isRecent({ since }: Choice): boolean {
    return this.#now() - since < STICKY_MS;
  }
}
