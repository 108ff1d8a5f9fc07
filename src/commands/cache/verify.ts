import { batchFlags } from '../../cli/flags.js';
import { fileTable } from '../../cli/cache/file-table.js';
import { ConnectionLost } from '../../client/transport.js';
import { SemelCommand } from '../../cli/command.js';
import { Progress } from '../../cli/progress.js';
import type { Tracker } from '../../client/progress.js';
import { raiseExitCode } from '../../cli/terminal.js';
import { counted, formatSize } from '../../formats/units.js';
import type { VerifyEvent, VerifyResult } from '../../protocol/cache.js';

export default class Verify extends SemelCommand {
  static override summary = 'Hash every cached file again, and drop those that are damaged.';
  static override description =
    'Exits 1 if any was. What is dropped is downloaded again when it is next asked for.';
  static override examples = ['<%= config.bin %> cache verify'];
  static override flags = { quiet: batchFlags.quiet };

  async run(): Promise<VerifyResult> {
    const { flags } = await this.parse(Verify);
    const result = await Progress.during(flags, (progress) =>
      this.verify(progress.track('verifying')),
    );
    const { checked, bytes, damaged } = result;
    if (damaged.length > 0) {
      raiseExitCode({ code: 'check-failed' });
      this.log(await fileTable(damaged));
    }
    const verdict = damaged.length > 0 ? `${damaged.length} damaged, and dropped` : 'all intact';
    if (!flags.quiet)
      this.log(`${counted(checked, 'file')} checked, ${formatSize(bytes)}: ${verdict}`);
    return result;
  }

  private async verify(tracker: Tracker): Promise<VerifyResult> {
    for await (const event of this.daemon.successes<VerifyEvent>('/v1/cache/verify', {})) {
      if (event.type === 'done') return event.result;
      if (event.type === 'progress') tracker.update({ ...event, networkBytes: event.heldBytes });
    }
    throw new ConnectionLost();
  }
}
