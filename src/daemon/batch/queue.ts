import { readFileSync } from 'node:fs';

/** How many files of one batch may wait for their commit, beside those that it is downloading. */
const MAX_COMMITTING = 256;
/** A download has a socket and a file, and may have more of both. The rest is for the index, logs and clients. */
const DESCRIPTORS = { perFile: 4, spare: 96 };

/** A file's place among those that are being worked on. */
export interface Turn {
  /** It needs the network no longer, so the next file may start. Unset if files go strictly one after another. */
  received?: () => void;
  end: () => void;
}

/** Hands out a fixed number of places, first come first served. */
class Semaphore {
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(places: number) {
    this.#free = places;
  }

  acquire(): Promise<void> | undefined {
    if (this.#free-- > 0) return undefined;
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  release(): void {
    this.#free++;
    this.#waiting.shift()?.();
  }
}

/** For all batches together, so that a daemon that is short of descriptors makes files wait. */
const downloads = new Semaphore(
  Math.max(1, Math.floor((descriptorLimit() - DESCRIPTORS.spare) / DESCRIPTORS.perFile)),
);

/** The queue of a batch: `fetch -i`, `mirror`, `prefetch` and the library take their turns from one of these. */
export class Queue {
  readonly #isSerial: boolean;
  readonly #downloading: Semaphore;
  readonly #unfinished: Semaphore;

  constructor(atOnce: number) {
    this.#isSerial = atOnce === 1;
    this.#downloading = new Semaphore(atOnce);
    this.#unfinished = new Semaphore(atOnce + MAX_COMMITTING);
  }

  async turn(): Promise<Turn> {
    await this.#unfinished.acquire();
    await this.#downloading.acquire();
    await downloads.acquire();
    let isDownloading = true;
    const received = (): void => {
      if (!isDownloading) return;
      isDownloading = false;
      downloads.release();
      this.#downloading.release();
    };
    const end = (): void => {
      received();
      this.#unfinished.release();
    };
    return this.#isSerial ? { end } : { received, end };
  }
}

/** Node has raised the limit as far as it may. Only Linux says so cheaply what that is. */
function descriptorLimit(): number {
  if (process.platform !== 'linux') return Infinity;
  return Number(
    /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity,
  );
}
