/** Limits how many tasks run at once. Those that have to wait go on in the order that they came. */
export class Semaphore {
  readonly #waiting: { limit: () => number; admit: () => void }[] = [];
  #taken = 0;

  /** Waits until fewer than `limit` are running. It is a function because a limit may change meanwhile. */
  acquire(limit: () => number): Promise<void> | undefined {
    if (this.#waiting.length > 0 || this.#taken >= limit())
      return new Promise((admit) => this.#waiting.push({ limit, admit }));
    this.#taken++;
    return undefined;
  }

  release(): void {
    this.#taken--;
    while (this.#taken < (this.#waiting[0]?.limit() ?? 0)) {
      this.#taken++;
      this.#waiting.shift()?.admit();
    }
  }

  async run<T>(limit: number, task: () => Promise<T>): Promise<T> {
    const waiting = this.acquire(() => limit);
    if (waiting) await waiting;
    try {
      return await task();
    } finally {
      this.release();
    }
  }
}

/** Runs the tasks of one key one after another, and those of different keys side by side. */
export class KeyedMutex {
  readonly #latest = new Map<string, Promise<unknown>>();

  isLocked(key: string): boolean {
    return this.#latest.has(key);
  }

  async run<T>(key: string, task: () => Promise<T>): Promise<T> {
    const result = this.#latest.get(key)?.then(task, task) ?? task();
    this.#latest.set(key, result);
    try {
      return await result;
    } finally {
      if (this.#latest.get(key) === result) this.#latest.delete(key);
    }
  }
}
