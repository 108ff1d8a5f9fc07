import { ensureDaemon } from '../../cli/client/connect.js';
import { SemelCommand } from '../../cli/command.js';
import {
  daemonFlags,
  flagsFromEnvironment,
  readDaemonFlags,
  spellDaemonFlags,
} from '../../cli/daemon-flags.js';
import { describeDaemon, statusOf, type DaemonStatus } from '../../cli/daemon-status.js';
import { SemelError } from '../../errors.js';

export default class Start extends SemelCommand {
  static override summary = 'Start the daemon in the background, and wait until it is ready.';
  static override description = 'Any command starts it when needed. Use this one to give it flags.';
  static override examples = ['<%= config.bin %> daemon start --listen 127.0.0.1:3143'];
  static override flags = daemonFlags;

  async run(): Promise<DaemonStatus> {
    const wanted = readDaemonFlags((await this.parse(Start)).flags);
    const daemon = await ensureDaemon(this.directories, { ...flagsFromEnvironment(), ...wanted });
    const inForce = [
      ...spellDaemonFlags(daemon.flags),
      ...spellDaemonFlags(daemon.proxy ? { listen: daemon.proxy } : {}),
    ];
    const missing = spellDaemonFlags(wanted).filter((flag) => !inForce.includes(flag));
    if (missing.length > 0) {
      throw new SemelError('usage', `a daemon is already running without ${missing.join(' ')}`, {
        hint: 'Run `semel daemon stop` first; downloads in progress can be resumed.',
      });
    }
    this.log(describeDaemon(daemon));
    return statusOf(daemon);
  }
}
