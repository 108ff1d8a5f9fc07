import { rmSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { asSemelError } from '../errors.js';
import { DAEMON_ENTRY } from '../protocol/build.js';
import type { DaemonModule, Launch } from '../protocol/daemon.js';
import { awaitLock } from './lifecycle/lock.js';

export const startDaemon: DaemonModule['startDaemon'] = async (launch) => {
  keepHeapSmall();
  process.umask(0o077);
  process.chdir('/');
  delete process.env.NODE_TLS_REJECT_UNAUTHORIZED;
  try {
    const lock = await awaitLock(launch.cacheDir);
    if (!lock) return { type: 'taken' };
    if (launch.temporary) {
      process.once('exit', () => rmSync(launch.cacheDir, { recursive: true, force: true }));
    }
    // Loaded only now, so that the losers of a race to start cost little.
    const { Daemon } = await import('./lifecycle/daemon.js');
    const daemon = await Daemon.start(launch, lock);
    return { type: 'ready', info: daemon.info };
  } catch (error) {
    return { type: 'failed', error: asSemelError(error).toJSON() };
  }
};

// Spawned by a command, as opposed to imported by `semel daemon run`.
if (process.argv[1] === DAEMON_ENTRY) {
  process.title = 'semel daemon';
  process.once('message', (launch: Launch) => {
    void startDaemon(launch).then((outcome) => {
      process.send?.(outcome, () => {
        if (outcome.type !== 'ready') process.exit();
      });
    });
  });
}

/**
 * A command starts the daemon with a small nursery. In a bare `semel daemon run` it is too late for
 * that, so V8 is told to collect sooner instead, which costs proxy hits some of their rate. A low
 * `--heap-growing-percent` would triple the work of a large download.
 */
function keepHeapSmall(): void {
  const options = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  if (!/--max[-_]semi[-_]space[-_]size/.test(options)) setFlagsFromString('--optimize-for-size');
}
