import { createHash, type Hash } from 'node:crypto';
import type { Algorithm, Digest } from './description.js';
import { nodeHashName } from './digest.js';

/** Several digests of the same bytes, in one pass. */
export class Hashes {
  readonly #running: { algorithm: Algorithm; hash: Hash }[];

  constructor(algorithms: readonly Algorithm[]) {
    this.#running = algorithms.map((algorithm) => ({
      algorithm,
      hash: createHash(nodeHashName(algorithm)),
    }));
  }

  update(bytes: Uint8Array): void {
    for (const { hash } of this.#running) hash.update(bytes);
  }

  digests(): Digest[] {
    return this.#running.map(({ algorithm, hash }) => ({ algorithm, hex: hash.digest('hex') }));
  }
}
