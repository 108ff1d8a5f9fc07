import { rmSync, watch } from 'node:fs';
import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { messageOf, orNothing, SemelError } from '../../errors.js';
import { thisBuild } from '../../protocol/build.js';
import type { DaemonInfo, Launch, ReloadRequest, ReloadResult } from '../../protocol/daemon.js';
import { secureSocketDirectory, socketPath } from '../../protocol/locations.js';
import { daemonRoutes } from '../control/daemon.js';
import { ControlServer } from '../control/server.js';
import { openServices, type Services } from '../services.js';
import { writeHandOver, readHandOver, removeHandOver } from './hand-over.js';
import { identityOf, type Lock } from './lock.js';
import { openLog } from './log.js';

const CHECK_INTERVAL_MS = 1000;
/** For each step of stopping. The store is crash-safe, so cutting one short loses little. */
const STOP_GRACE_MS = 5000;

/** The process's life, from holding the lock to exiting. */
export class Daemon {
  private readonly server: ControlServer;
  private readonly stopAskers = new Set<ServerResponse>();
  private readonly build = thisBuild();
  private readonly startedAt = Date.now();
  private readonly socket: string;
  private socketIdentity: string | undefined;
  private stopping: Promise<void> | undefined;

  static async start(asked: Launch, lock: Lock): Promise<Daemon> {
    const { cacheDir } = asked;
    const log = openLog(cacheDir, { echo: asked.foreground });
    const note = readHandOver(cacheDir);
    const bringsFlags = Object.keys(asked.flags).length > 0;
    const configDir = note && !bringsFlags ? note.configDir : asked.configDir;
    const launch = { ...asked, configDir, flags: { ...note?.flags, ...asked.flags } };
    try {
      const { flags, network, temporary } = launch;
      const services = await openServices({ cacheDir, configDir, flags, network, temporary, log });
      const daemon = new Daemon(launch, note?.predecessors ?? [], lock, services, log);
      await daemon.listen();
      daemon.installHandlers();
      log.info({ version: daemon.build.version, proxy: services.proxyAddress }, 'started');
      removeHandOver(cacheDir);
      return daemon;
    } catch (error) {
      log.error(error instanceof SemelError ? {} : { err: error }, messageOf(error));
      // If it was the new flags that failed, the next daemon can still take over.
      if (!bringsFlags) removeHandOver(cacheDir);
      throw error;
    }
  }

  private constructor(
    private readonly launch: Launch,
    private readonly predecessors: number[],
    private readonly lock: Lock,
    private readonly services: Services,
    private readonly log: Logger,
  ) {
    this.socket = socketPath(launch.cacheDir);
    this.server = new ControlServer([...daemonRoutes(this), ...services.routes], log, () => {
      this.exitIfCacheIsGone();
      return !this.stopping;
    });
  }

  get info(): DaemonInfo {
    const { build, socket, startedAt, predecessors } = this;
    const { configDir, foreground } = this.launch;
    const { flags, proxyAddress: proxy } = this.services;
    const running = { pid: process.pid, socket, proxy, startedAt };
    return { ...build, ...running, configDir, flags, foreground, predecessors };
  }

  reload(request?: ReloadRequest): Promise<ReloadResult> {
    return this.services.reload(request);
  }

  stop(reason: string, asker?: ServerResponse): Promise<void> {
    if (asker) this.stopAskers.add(asker);
    if (reason === 'hand-over' && !this.stopping) writeHandOver(this.launch.cacheDir, this.info);
    return (this.stopping ??= this.shutDown(reason));
  }

  private async listen(): Promise<void> {
    secureSocketDirectory(this.socket);
    await this.server.listen(this.socket).catch((cause: unknown) => {
      const hint = 'Set SEMEL_CACHE_DIR to a directory on a local file system.';
      throw new SemelError('daemon', `cannot open the socket: ${messageOf(cause)}`, { hint });
    });
    this.socketIdentity = identityOf(this.socket);
  }

  private installHandlers(): void {
    const logError = (err: unknown): void => this.log.error({ err }, 'unexpected error');
    process.on('unhandledRejection', logError);
    process.on('uncaughtExceptionMonitor', logError);
    process.on('SIGHUP', () => void this.reload().catch(logError));
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void this.stop(signal));
    setInterval(() => void this.check().catch(logError), CHECK_INTERVAL_MS);
    // If the system is out of watches, the regular check notices a second later.
    orNothing(() => watch(this.lock.path, () => this.exitIfCacheIsGone()).on('error', logError));
  }

  private async check(): Promise<void> {
    this.exitIfCacheIsGone();
    if (this.stopping) return;
    const { foreground, idleExitMs } = this.launch;
    const idle = !foreground && this.server.idleTime >= idleExitMs && !this.services.isBusy();
    if (idle) await this.stop('idle');
    // Cleaners of /tmp remove sockets too.
    else if (identityOf(this.socket) !== this.socketIdentity) await this.listen();
  }

  /** Exits without closing the store, whose paths may belong to a new daemon by now. */
  private exitIfCacheIsGone(): void {
    if (this.lock.isInPlace()) return;
    this.log.warn('the cache directory is gone; exiting');
    this.removeSocket();
    process.exit(this.launch.foreground ? 1 : 0);
  }

  private async shutDown(reason: string): Promise<void> {
    this.log.info({ reason }, 'stopping');
    try {
      this.removeSocket();
      await Promise.race([this.server.close(this.stopAskers), sleep(STOP_GRACE_MS)]);
      await Promise.race([
        this.services.close().then(() => this.lock.release()),
        sleep(STOP_GRACE_MS),
      ]);
    } catch (err) {
      this.log.error({ err }, 'could not stop cleanly');
    }
    // After the answers to those who asked have been written.
    setImmediate(() => process.exit(0));
  }

  private removeSocket(): void {
    if (identityOf(this.socket) === this.socketIdentity) rmSync(this.socket, { force: true });
  }
}
