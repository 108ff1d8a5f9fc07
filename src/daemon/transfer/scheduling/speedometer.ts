const MEMORY_MS = 2000;
/** The first bytes come in a burst that says little. */
const SHORTEST_SAMPLE_MS = 50;

/** A connection's recent speed. Older samples fade, and silence counts. */
export class Speedometer {
  #bytes = 0;
  #elapsed = 0;
  #updatedAt = performance.now();

  /** `earlier` is the source's last known speed, which stands in until there are bytes. */
  constructor(earlier?: number) {
    if (earlier === undefined) return;
    this.#elapsed = MEMORY_MS / 4;
    this.#bytes = (earlier * this.#elapsed) / 1000;
  }

  add(bytes: number): void {
    const now = performance.now();
    const fading = Math.exp((this.#updatedAt - now) / MEMORY_MS);
    this.#elapsed = this.#elapsed * fading + MEMORY_MS * (1 - fading);
    this.#bytes = this.#bytes * fading + bytes;
    this.#updatedAt = now;
  }

  /** Bytes a second. */
  get rate(): number {
    this.add(0);
    return (1000 * this.#bytes) / Math.max(this.#elapsed, SHORTEST_SAMPLE_MS);
  }
}
