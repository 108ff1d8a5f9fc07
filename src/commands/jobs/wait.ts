import { Args } from '@oclif/core';
import { batchFlags } from '../../cli/flags.js';
import { SemelCommand } from '../../cli/command.js';
import { followJob } from '../../cli/prefetch/follow.js';

export default class Wait extends SemelCommand {
  static override summary = 'Wait for a job, and end as its prefetch would have.';
  static override description = 'Ctrl-C ends the waiting and leaves the job running.';
  static override examples = [
    '<%= config.bin %> jobs wait "$(semel prefetch -i urls.txt --detach)"',
  ];

  static override args = {
    id: Args.string({
      description: 'As `prefetch --detach` printed it.',
      required: true,
      ignoreStdin: true,
    }),
  };

  static override flags = { quiet: batchFlags.quiet };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Wait);
    const options = { daemon: this.daemon, json: this.jsonEnabled(), quiet: flags.quiet };
    await followJob({ job: args.id }, options);
  }
}
