import { setMaxListeners } from 'node:events';
import { resolve } from 'node:path';
import { DaemonClient } from '../client/client.js';
import { directories, type Directories } from '../client/directories.js';
import { ReaderGone } from '../client/output/sink.js';
import { asSemelError, diskError, SemelError } from '../errors.js';
import type { FileResult } from '../protocol/fetch.js';
import type { LookupResult } from '../protocol/lookup.js';
import type { RangesResult } from '../protocol/ranges.js';
import { fetchFile, fetchRanges, lookUp, prefetchFiles } from './calls.js';
import { checkOptions, type CallName } from './check-options.js';
import type {
  ConnectOptions,
  FetchOptions,
  LookupOptions,
  PrefetchFile,
  PrefetchOptions,
  PrefetchResult,
  Progress,
  RangesOptions,
} from './options.js';
import { SharedBatch } from './shared-batch.js';

/** Starts the cache's daemon, unless it is running. */
export async function connect(options: ConnectOptions = {}): Promise<Semel> {
  const defaults = directories();
  const { cacheDir = defaults.cacheDir, configDir = defaults.configDir, onWarning } = options;
  const places = { cacheDir: resolve(cacheDir), configDir: resolve(configDir) };
  await new DaemonClient(places, undefined, onWarning).call('/v1/version');
  return new Semel(places, onWarning);
}

/** Each method resolves to what its command prints with `--json`, or rejects with a SemelError. */
export class Semel {
  readonly #directories: Directories;
  readonly #warn: (message: string) => void;
  readonly #calls = new Map<AbortController, Promise<unknown>>();
  readonly #batch: SharedBatch;
  #isClosed = false;

  constructor(places: Directories, onWarning: ConnectOptions['onWarning']) {
    this.#directories = places;
    this.#batch = new SharedBatch(places);
    this.#warn = (message) => onWarning?.(message);
  }

  /** Downloads one file, unless its bytes are already here. */
  fetch(url: string | URL, options: FetchOptions = {}): Promise<FileResult> {
    return this.#call('fetch', options, (daemon, given, signal) =>
      this.#batch.use(signal, (batch) =>
        fetchFile({ daemon, batch }, String(url), given, this.#warn),
      ),
    );
  }

  /** Fills the cache, and carries on past files that fail. */
  prefetch(
    files: string | URL | Iterable<string | URL | PrefetchFile>,
    options: PrefetchOptions = {},
  ): Promise<PrefetchResult> {
    const all = typeof files === 'string' || files instanceof URL ? [files] : files;
    return this.#call('prefetch', options, (daemon, given) =>
      prefetchFiles(daemon, all, given, this.#warn),
    );
  }

  /** Whether a URL or a digest is in the cache. */
  lookup(target: string | URL, options: LookupOptions = {}): Promise<LookupResult> {
    return this.#call('lookup', options, (daemon, given) =>
      lookUp(daemon, String(target), given, this.#warn),
    );
  }

  /** Fetches parts of a file, such as `0-99`, `500-` or `-500`. With none, says which are held. */
  ranges(
    url: string | URL,
    ranges: string | string[] = [],
    options: RangesOptions = {},
  ): Promise<RangesResult> {
    return this.#call('ranges', options, (daemon, given) =>
      fetchRanges(daemon, { url: String(url), ranges: [ranges].flat() }, given, this.#warn),
    );
  }

  /** Interrupts the calls under way. The daemon stays for others, and exits when it is idle. */
  async close(): Promise<void> {
    this.#isClosed = true;
    for (const call of this.#calls.keys()) call.abort(interruption());
    await Promise.allSettled(this.#calls.values());
  }

  /** Each call has a client of its own, so that it starts a daemon if the last one has gone. */
  async #call<Options extends Pick<RangesOptions, 'signal' | 'onProgress' | 'output'>, Result>(
    name: CallName,
    options: Options,
    work: (daemon: DaemonClient, options: Options, signal: AbortSignal) => Promise<Result>,
  ): Promise<Result> {
    checkOptions(name, options);
    const { signal, output } = options;
    if (this.#isClosed) {
      throw new SemelError('usage', 'this connection is closed', { hint: 'Call connect() again.' });
    }
    if (signal?.aborted) throw interruption(signal.reason);
    const call = new AbortController();
    setMaxListeners(0, call.signal);
    const interrupt = (cause: unknown): void => call.abort(interruption(cause));
    const abort = (): void => interrupt(signal?.reason);
    signal?.addEventListener('abort', abort);
    const onProgress = (progress: Progress): void => {
      try {
        // An async one fails later, and must not end the program as an unhandled rejection.
        Promise.resolve(options.onProgress?.(progress)).catch(interrupt);
      } catch (error) {
        interrupt(error);
        call.signal.throwIfAborted();
      }
    };
    // Without a listener, the stream's error would end the program.
    const stream = typeof output === 'object' ? output : undefined;
    const fail = (error: unknown): void => call.abort(streamError(error));
    stream?.on('error', fail);
    const daemon = new DaemonClient(this.#directories, call.signal);
    try {
      const running = work(daemon, { ...options, onProgress }, call.signal);
      this.#calls.set(call, running);
      return await running;
    } catch (error) {
      call.signal.throwIfAborted();
      throw error instanceof ReaderGone ? streamError(error.cause) : asSemelError(error);
    } finally {
      signal?.removeEventListener('abort', abort);
      // One that has failed may emit its error only once it has closed.
      if (!stream?.errored) stream?.off('error', fail);
      this.#calls.delete(call);
      await daemon.close();
    }
  }
}

function streamError(cause: unknown): SemelError {
  return diskError('write to the stream', cause);
}

function interruption(cause?: unknown): SemelError {
  const hint = 'What has arrived is kept; call again to resume.';
  return new SemelError('interrupted', 'interrupted', { hint, cause });
}
