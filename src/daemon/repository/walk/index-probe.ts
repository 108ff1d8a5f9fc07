import type { FetchRequest } from '../../../protocol/fetch.js';
import { urlUnder, type Generation, type RepositoryFile } from '../../../protocol/repository.js';
import { SourceFailure } from '../../upstream/failure.js';
import type { WalkClient } from './walk-client.js';

/**
 * Finds out which of the indexes that a Release lists are published. It asks one mirror at a time:
 * the cache plans a download from several without asking any, and would wait for one that is down.
 */
export class IndexProbe {
  readonly hasSeveralMirrors: boolean;
  readonly #client: WalkClient;
  readonly #sender: string;
  /** The mirrors that have not failed yet, the sender first. */
  readonly #roots: Set<string>;

  constructor(client: WalkClient, { sender, givenRoots, listedRoots }: Generation) {
    this.#client = client;
    this.#sender = sender;
    this.#roots = new Set([sender, ...givenRoots, ...listedRoots]);
    this.hasSeveralMirrors = this.#roots.size > 1;
  }

  /** If the sender of the root index gives no answer, only the download can tell. */
  async mayExist({ path, location = path }: RepositoryFile, wish: FetchRequest): Promise<boolean> {
    for (const root of this.#roots) {
      const alone = { ...wish, url: urlUnder(root, location), userMirrors: [], mirrors: [] };
      try {
        if (!(await this.#client.exists(alone, this.hasSeveralMirrors))) continue;
        // Another mirror may lag, or answer any path with a web page, so only its bytes count.
        if (root === this.#sender || (await this.#client.delivers(alone))) return true;
      } catch (error) {
        if (!this.hasSeveralMirrors || !(error instanceof SourceFailure)) throw error;
        if (root === this.#sender) return true;
        this.#roots.delete(root);
      }
    }
    return false;
  }
}
