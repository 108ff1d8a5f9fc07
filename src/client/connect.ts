import { existsSync, realpathSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { diskError, SemelError } from '../errors.js';
import { parseDuration } from '../formats/units.js';
import { isNewer, thisBuild } from '../protocol/build.js';
import type { DaemonFlags, DaemonInfo, Launch, StopRequest } from '../protocol/daemon.js';
import {
  handOverPath,
  makeDirectory,
  secureSocketDirectory,
  socketPath,
} from '../protocol/locations.js';
import type { Directories } from './directories.js';
import { networkSettings } from './network-settings.js';
import { ConnectionLost, errorFrom, exchange, readJson } from './transport.js';

const MAX_ROUNDS = 8;
const GREETING_TIMEOUT_MS = 30_000;
const SUCCESSOR_WAIT_MS = 10_000;
const POLL_MS = 50;
const DEFAULT_IDLE_EXIT = '10m';
/** A temporary daemon exits soon by itself, in case its command is killed before stopping it. */
const TEMPORARY_IDLE_EXIT = '10s';

/** The daemon of this cache directory, if one is running. Starts nothing. */
export async function findDaemon(cacheDir: string): Promise<DaemonInfo | undefined> {
  if (!existsSync(cacheDir)) return undefined;
  const socket = socketPath(realpathSync(cacheDir));
  if (!existsSync(socket)) return undefined;
  secureSocketDirectory(socket);
  const timeout = AbortSignal.timeout(GREETING_TIMEOUT_MS);
  try {
    return await readJson<DaemonInfo>(exchange(socket, '/v1/version', undefined, timeout));
  } catch (error) {
    if (error instanceof ConnectionLost) return undefined;
    if (!timeout.aborted) throw error;
    throw new SemelError('daemon', `the daemon at ${socket} does not answer`, {
      hint: '`semel daemon logs` names its process; resume or end it.',
    });
  }
}

/** A daemon at least as new as this command, started with `flags` if there is none. */
export async function ensureDaemon(
  directories: Directories,
  flags: DaemonFlags = {},
): Promise<DaemonInfo> {
  for (let round = 0; round < MAX_ROUNDS; round += 1) {
    const running = await findDaemon(directories.cacheDir);
    if (running && !shouldReplace(running)) return running;
    if (running) await stopDaemon(running, { handOver: true });
    const { spawnDaemon } = await import('./launch.js');
    const outcome = await spawnDaemon(prepareLaunch(directories, flags));
    if (outcome.type === 'ready') return outcome.info;
    if (outcome.type === 'failed') throw errorFrom(outcome.error);
  }
  throw new SemelError('daemon', 'the daemon keeps stopping as soon as it has started', {
    hint: '`semel daemon logs` may say why.',
  });
}

export function prepareLaunch(
  { cacheDir, configDir, temporary }: Directories,
  flags: DaemonFlags,
): Launch {
  const idleExitMs = parseDuration(
    temporary ? TEMPORARY_IDLE_EXIT : process.env.SEMEL_IDLE_EXIT || DEFAULT_IDLE_EXIT,
  );
  try {
    makeDirectory(cacheDir, 0o700);
    const launch = { configDir, flags, foreground: false, idleExitMs, temporary };
    return {
      ...launch,
      cacheDir: realpathSync(cacheDir),
      network: networkSettings({}, () => undefined),
    };
  } catch (error) {
    throw diskError(`create the cache directory ${cacheDir}`, error);
  }
}

export async function stopDaemon(daemon: DaemonInfo, request: StopRequest = {}): Promise<void> {
  try {
    await readJson(exchange(daemon.socket, '/v1/stop', { ...request, pid: daemon.pid }));
  } catch (error) {
    if (!(error instanceof ConnectionLost)) throw error;
  }
}

/** After losing a daemon: did it step down for a newer one? If so, gives that one time to start. */
export async function wasHandedOver(cacheDir: string, lost: DaemonInfo): Promise<boolean> {
  const deadline = performance.now() + SUCCESSOR_WAIT_MS;
  while (existsSync(handOverPath(cacheDir))) {
    if (performance.now() > deadline) return true;
    await sleep(POLL_MS);
  }
  return (await findDaemon(cacheDir))?.predecessors.includes(lost.pid) ?? false;
}

/** One that runs in the foreground belongs to its supervisor, and may be a container's only process. */
function shouldReplace(running: DaemonInfo): boolean {
  return !running.foreground && isNewer(thisBuild(), running);
}

/** What to tell the user about an older daemon that could not be replaced. */
export function versionWarning(running: DaemonInfo): string | undefined {
  if (!running.foreground) return undefined;
  const build = thisBuild();
  if (running.version === build.version || !isNewer(build, running)) return undefined;
  return `the daemon is still version ${running.version}; restart \`semel daemon run\``;
}
