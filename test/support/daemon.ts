import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pino } from 'pino';
import type { ProxyOptions } from '../../src/daemon/proxy/server.js';
import { openServices, type Services } from '../../src/daemon/services.js';
import type { ErrorReport } from '../../src/errors.js';
import { parseDigest } from '../../src/formats/digest.js';
import type { CachedFile, CacheStats, ListEvent } from '../../src/protocol/cache.js';
import type { DaemonFlags } from '../../src/protocol/daemon.js';
import type { FetchEvent, FetchRequest, FileResult } from '../../src/protocol/fetch.js';
import type { LookupResult } from '../../src/protocol/lookup.js';
import type { RangesEvent, RangesRequest, RangesResult } from '../../src/protocol/ranges.js';
import { onCleanup, tempDir } from './cleanup.js';
import { serveRoutes, type ServedRoutes } from './control.js';

export type Wish = FetchRequest & {
  checksum?: string;
  signal?: AbortSignal;
  onData?: (bytes: Buffer) => unknown;
};

/** `bytes` is what was delivered: nothing, after a failure, unless it was streamed. */
export type Fetched = Partial<FileResult> & { bytes: Buffer };
export type Ranged = Partial<RangesResult> & { bytes: Buffer; error?: ErrorReport };

/** Everything of the daemon but its process, with a cache of its own. It stops after the test. */
export async function startDaemon(
  config = '',
  flags: DaemonFlags = {},
  proxy: ProxyOptions = {},
): Promise<TestDaemon> {
  const daemon = new TestDaemon(await tempDir(), flags, proxy);
  await writeFile(join(daemon.root, 'config.toml'), config);
  await daemon.start();
  onCleanup(() => daemon.stop());
  return daemon;
}

export class TestDaemon {
  readonly cacheDir: string;
  /** The lines that it has logged. */
  readonly log: string[] = [];
  services!: Services;
  control!: ServedRoutes;
  private clockOffset = 0;

  constructor(
    readonly root: string,
    private readonly flags: DaemonFlags,
    private readonly proxy: ProxyOptions = {},
  ) {
    this.cacheDir = join(root, 'cache');
  }

  /** Moves the clock by which freshness and idleness are judged. */
  advance(milliseconds: number): void {
    this.clockOffset += milliseconds;
  }

  async start(): Promise<void> {
    const log = pino({}, { write: (line) => this.log.push(line) });
    const now = () => Date.now() + this.clockOffset;
    this.services = await openServices({
      cacheDir: this.cacheDir,
      configDir: this.root,
      flags: this.flags,
      proxy: this.proxy,
      log,
      now,
    });
    this.control = await serveRoutes(this.services.routes);
  }

  async stop(): Promise<void> {
    await this.control.close();
    await this.services.close();
  }

  async restart(): Promise<void> {
    await this.stop();
    await this.start();
  }

  async configure(config: string): Promise<void> {
    await writeFile(join(this.root, 'config.toml'), config);
    await this.services.reload();
  }

  async fetch(
    url: string | undefined,
    { checksum, signal, onData, ...wish }: Wish = {},
  ): Promise<Fetched> {
    const claims = checksum ? [{ ...parseDigest(checksum), author: 'user' }] : [];
    const request = { url, deliver: 'file', claims, ...wish };
    const chunks: Buffer[] = [];
    for await (const event of this.control.events<FetchEvent>('/v1/fetch', request, signal)) {
      if (event.type === 'blob') chunks.push(await readFile(event.path));
      if (event.type === 'data') chunks.push(event.bytes);
      if (event.type === 'data') await onData?.(event.bytes);
      if (event.type === 'done') return { ...event.result, bytes: Buffer.concat(chunks) };
      if (event.type === 'error')
        return { ...event, status: 'failed', bytes: Buffer.concat(chunks) };
    }
    throw new Error('the answer ended without a result');
  }

  async ranges(url: string, ranges: string[], more: Partial<RangesRequest> = {}): Promise<Ranged> {
    const chunks: Buffer[] = [];
    for await (const event of this.control.events<RangesEvent>('/v1/ranges', {
      url,
      ranges,
      deliver: 'stream',
      ...more,
    })) {
      if (event.type === 'data') chunks.push(event.bytes);
      if (event.type === 'done') return { ...event.result, bytes: Buffer.concat(chunks) };
      if (event.type === 'error') return { error: event.error, bytes: Buffer.concat(chunks) };
    }
    throw new Error('the answer ended without a result');
  }

  lookup(url: string | undefined, digest?: string): Promise<LookupResult> {
    return this.control.call('/v1/lookup', { url, digest: digest && parseDigest(digest) });
  }

  async list(glob?: string): Promise<{ files: CachedFile[] }> {
    const files: CachedFile[] = [];
    for await (const event of this.control.events<ListEvent>('/v1/cache/list', { glob })) {
      if (event.type === 'file') files.push(event.file);
    }
    return { files };
  }

  stats(): Promise<CacheStats> {
    return this.control.call('/v1/cache/stats', {});
  }
}
