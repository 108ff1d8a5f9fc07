import { Semaphore } from '../../concurrency.js';
import { affordableFiles } from '../../descriptors.js';
import { tryResolveUrl } from '../../http/url.js';
import { DEFAULT_JOBS, type FileSpec } from '../../protocol/fetch.js';
import type { Host, Hosts } from '../upstream/hosts.js';

/** How many files of one batch may wait for their commit, beside those that it is downloading. */
const MAX_COMMITTING = 256;
/** However many small files the link has room for, only a few of these go at a time, so that some finish early. */
const LARGE_FILE = 1024 * 1024;
/** A download has a socket and a file, and may have more of both. The rest is for the index, logs and clients. */
const DESCRIPTORS = { perFile: 4, spare: 96 };

/** A file's place among those that are being worked on. */
export interface Turn {
  /** It needs the network no longer, so the next file may start. Unset if files go strictly one after another. */
  received?: () => void;
  end: () => void;
}

/** For all batches together, so that a daemon that is short of descriptors makes files wait. */
const downloads = new Semaphore();
const MAX_DOWNLOADS = affordableFiles(DESCRIPTORS);

/** The queue of a batch: `fetch -i`, `mirror` and `prefetch` take their turns from one of these. */
export class Queue {
  readonly #unfinished = new Semaphore();
  readonly #downloading = new Semaphore();
  readonly #large = new Semaphore();

  /** Without `jobs`, a file starts when the batch has fewer under way than suits that file's host. */
  constructor(
    private readonly hosts: Hosts,
    private readonly jobs?: number,
  ) {}

  async turn(file: FileSpec): Promise<Turn> {
    const { jobs } = this;
    const window = jobs ? undefined : this.#hostOf(file)?.window;
    const atOnce = (): number => jobs ?? window?.size ?? DEFAULT_JOBS;
    const isLarge = !jobs && (file.size ?? 0) > LARGE_FILE;
    await this.#unfinished.acquire(() => atOnce() + MAX_COMMITTING);
    if (isLarge) await this.#large.acquire(() => DEFAULT_JOBS);
    await this.#downloading.acquire(atOnce);
    await downloads.acquire(() => MAX_DOWNLOADS);
    let isDownloading = true;
    const received = (): void => {
      if (!isDownloading) return;
      isDownloading = false;
      downloads.release();
      this.#downloading.release();
      if (isLarge) this.#large.release();
    };
    const end = (): void => {
      received();
      this.#unfinished.release();
    };
    return jobs === 1 ? { end } : { received, end };
  }

  #hostOf({ url, mirrors }: FileSpec): Host | undefined {
    const origin = tryResolveUrl(url ?? mirrors?.[0]?.url ?? '')?.origin;
    return origin === undefined ? undefined : this.hosts.of(origin);
  }
}
