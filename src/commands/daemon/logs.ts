import { Flags } from '@oclif/core';
import { SemelCommand } from '../../cli/command.js';
import { followLog, formatRecord, readLog, type LogRecord } from '../../cli/daemon-log.js';

export default class Logs extends SemelCommand {
  static override summary = "Show the end of the daemon's log.";
  static override examples = [
    '<%= config.bin %> daemon logs -n 20',
    '<%= config.bin %> daemon logs --follow',
  ];
  static override flags = {
    lines: Flags.integer({
      char: 'n',
      default: 100,
      min: 0,
      helpValue: 'N',
      summary: 'How many lines.',
    }),
    follow: Flags.boolean({ char: 'f', exclusive: ['json'], summary: 'Keep showing new lines.' }),
  };

  async run(): Promise<{ records: LogRecord[] }> {
    const { flags } = await this.parse(Logs);
    const { cacheDir } = this.directories;
    const records = await readLog(cacheDir, flags.lines);
    for (const record of records) this.log(formatRecord(record));
    if (flags.follow) {
      for await (const record of followLog(cacheDir)) {
        if (!process.stdout.writable) break;
        this.log(formatRecord(record));
      }
    }
    return { records };
  }
}
