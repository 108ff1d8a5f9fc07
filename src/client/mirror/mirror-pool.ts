import { withoutUserinfo } from '../../http/url.js';
import type { FileResult } from '../../protocol/fetch.js';
import { withFirstRoot, type Generation } from '../../protocol/repository.js';

/** Of a metalink's or a mount's mirrors, which come best first. */
const MAX_LISTED = 4;

/** Spreads the files of a repository over its mirrors. A fast mirror is free sooner, and so gets more. */
export class MirrorPool {
  readonly #generation: Generation;
  /** Files under way at each root, and those that it failed to deliver. */
  readonly #loads: Map<string, number>;

  constructor(generation: Generation) {
    const { givenRoots, listedRoots } = generation;
    const roots = givenRoots.length > 0 ? givenRoots : listedRoots.slice(0, MAX_LISTED);
    this.#generation = generation;
    this.#loads = new Map(roots.map((root) => [root, 0]));
  }

  get size(): number {
    return this.#loads.size;
  }

  /** Runs `work` with the least busy mirror first, and the others to fall back on. */
  async use(
    work: (generation: Generation) => Promise<FileResult | undefined>,
  ): Promise<FileResult | undefined> {
    const root = [...this.#loads].sort(([, one], [, other]) => one - other)[0]?.[0] ?? '';
    this.#addLoad(root, 1);
    const result = await work(withFirstRoot(this.#generation, root));
    if (!result || !this.#wasPassedOver(root, result)) this.#addLoad(root, -1);
    return result;
  }

  /** A source that is none of ours is where a redirect led. */
  #wasPassedOver(root: string, { sources: [main] }: FileResult): boolean {
    const isAt = (one: string): boolean =>
      main?.url.startsWith(withoutUserinfo(one).replace(/\?.*/s, '')) ?? false;
    return !isAt(root) && [...this.#loads.keys()].some(isAt);
  }

  #addLoad(root: string, change: number): void {
    this.#loads.set(root, (this.#loads.get(root) ?? 0) + change);
  }
}
