import { rm } from 'node:fs/promises';
import { diskError, hasCode } from '../errors.js';
import type { DaemonInfo } from '../protocol/daemon.js';
import { DaemonClient } from './client.js';
import { findDaemon, stopDaemon } from './connect.js';
import type { Directories } from './directories.js';
import { makeTemporaryDirectory } from './output/temporary-files.js';

/** When a download makes do with a cache of its own, which is removed afterwards. */
export type Temporary = 'always' | 'if-needed' | 'never';

/** A client for downloads, which need no lasting cache to succeed. Close it when they are done. */
export class DownloadClient extends DaemonClient {
  private temporaryDir: string | undefined;

  constructor(
    private readonly temporary: Temporary,
    directories: Directories,
    signal?: AbortSignal,
    onWarning?: (message: string) => void,
  ) {
    super(directories, signal, onWarning);
  }

  override async close(): Promise<void> {
    await super.close();
    await this.connection?.catch(() => undefined);
    if (this.temporaryDir === undefined) return;
    const daemon = await findDaemon(this.temporaryDir);
    if (daemon) await stopDaemon(daemon);
    await rm(this.temporaryDir, { recursive: true, force: true });
  }

  protected override async launch(): Promise<DaemonInfo> {
    if (this.temporary !== 'always' && this.temporaryDir === undefined) {
      try {
        return await super.launch();
      } catch (error) {
        if (this.temporary === 'never' || !hasCode(error, 'disk', 'disk-full', 'daemon'))
          throw error;
        const advice = 'set SEMEL_CACHE_DIR to a directory that you can write';
        this.onWarning?.(`${error.message}; downloading without the cache (${advice})`);
      }
    }
    this.temporaryDir ??= makeDirectory();
    this.directories = { ...this.directories, cacheDir: this.temporaryDir, temporary: true };
    return super.launch();
  }
}

/** /var/tmp comes before /tmp, which is often memory and too small for a download. */
function makeDirectory(): string {
  let failure: unknown;
  for (const parent of [process.env.TMPDIR || [], '/var/tmp', '/tmp', '.'].flat()) {
    try {
      return makeTemporaryDirectory(parent, '.semel-cache');
    } catch (error) {
      failure = error;
    }
  }
  throw diskError('create a temporary cache directory', failure);
}
