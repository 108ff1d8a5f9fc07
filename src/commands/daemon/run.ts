import { createRequire } from 'node:module';
import { prepareLaunch } from '../../client/connect.js';
import { errorFrom } from '../../client/transport.js';
import { SemelCommand } from '../../cli/command.js';
import { daemonFlags, readDaemonFlags } from '../../cli/daemon-flags.js';
import { describeDaemon, statusOf, type DaemonStatus } from '../../cli/daemon-status.js';
import { readNetworkSettings } from '../../cli/network-flags.js';
import { SemelError } from '../../errors.js';
import { DAEMON_ENTRY } from '../../protocol/build.js';
import type { DaemonModule } from '../../protocol/daemon.js';

export default class Run extends SemelCommand {
  static override summary = 'Run the daemon in the foreground, for systemd and containers.';
  static override description =
    'It logs to standard error too, never exits for being idle, reloads on SIGHUP and stops on SIGTERM.';
  static override examples = ['<%= config.bin %> daemon run --listen 127.0.0.1:3143'];
  static override flags = daemonFlags;

  async run(): Promise<DaemonStatus> {
    const flags = readDaemonFlags((await this.parse(Run)).flags, readNetworkSettings({}));
    const launch = prepareLaunch(this.directories, flags);
    const { startDaemon } = createRequire(import.meta.url)(DAEMON_ENTRY) as DaemonModule;
    const outcome = await startDaemon({ ...launch, foreground: true });
    if (outcome.type === 'taken') {
      throw new SemelError('daemon', `a daemon is already running for ${launch.cacheDir}`, {
        hint: 'Run `semel daemon stop` first.',
      });
    }
    if (outcome.type === 'failed') {
      // Whatever it had opened by then would keep this process alive.
      setImmediate(() => process.exit());
      throw errorFrom(outcome.error);
    }
    this.log(describeDaemon(outcome.info));
    return statusOf(outcome.info);
  }
}
