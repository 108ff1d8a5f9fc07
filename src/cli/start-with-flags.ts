import { SemelError } from '../errors.js';
import type { DaemonFlags, DaemonInfo } from '../protocol/daemon.js';
import { spellDaemonFlags } from './daemon-flags.js';
import type { Directories } from '../client/directories.js';
import { ensureDaemon, stopDaemon, versionWarning } from '../client/connect.js';
import { warn } from './terminal.js';

/** Another command may start a daemon without flags just as one has stepped down. */
const MAX_HAND_OVERS = 3;

/** A daemon that has these flags. One that was only started on demand hands over to it. */
export async function startWithFlags(
  directories: Directories,
  flags: DaemonFlags,
): Promise<DaemonInfo> {
  let daemon = await ensureDaemon(directories, flags);
  const warning = versionWarning(daemon);
  if (warning) warn(warning);
  for (let handOvers = 0; ; handOvers += 1) {
    const missing = missingFlags(daemon, flags);
    if (missing.length === 0) return daemon;
    if (!isPlain(daemon) || handOvers === MAX_HAND_OVERS) {
      throw new SemelError('usage', `a daemon is already running without ${missing.join(' ')}`, {
        hint: 'Run `semel daemon stop` first; downloads in progress can be resumed.',
      });
    }
    daemon = await replace(daemon, directories, flags);
  }
}

async function replace(
  plain: DaemonInfo,
  directories: Directories,
  flags: DaemonFlags,
): Promise<DaemonInfo> {
  await stopDaemon(plain, { handOver: true });
  try {
    return await ensureDaemon(directories, flags);
  } catch (error) {
    // A port that is taken must not end the downloads and jobs that were running.
    await ensureDaemon(directories).catch(() => undefined);
    throw error;
  }
}

function missingFlags({ flags, proxy }: DaemonInfo, wanted: DaemonFlags): string[] {
  const inForce = [flags, proxy ? { listen: proxy } : {}].flatMap(spellDaemonFlags);
  return spellDaemonFlags(wanted).filter((flag) => !inForce.includes(flag));
}

/** It was started on demand, without flags or a proxy port, so replacing it disturbs nobody. */
function isPlain({ flags, foreground, proxy }: DaemonInfo): boolean {
  return (
    !foreground &&
    proxy === null &&
    spellDaemonFlags(flags).every((flag) => flag.startsWith('--cacert '))
  );
}
