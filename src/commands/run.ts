import { writeFileSync } from 'node:fs';
import { Args, Flags } from '@oclif/core';
import { SemelCommand } from '../cli/command.js';
import { preferOfflineFlag } from '../cli/fetch/flags.js';
import { networkFlags, readNetworkSettings } from '../cli/network-flags.js';
import { splitAtCommand, tunnelledHosts } from '../cli/run/arguments.js';
import { lockFilesHere } from '../cli/run/locks.js';
import { summaryOf } from '../cli/run/report.js';
import { runThroughCache } from '../cli/run/through-cache.js';
import { formatJson, printLine } from '../cli/terminal.js';
import { diskError, SemelError } from '../errors.js';

export default class Run extends SemelCommand {
  static override summary =
    'Run a command with its http and https downloads going through the cache.';
  static override description =
    "Sets the proxy and certificate variables of the common clients, for this command alone, and installs nothing. Exits with the command's code.";
  static override usage = 'run [FLAGS] -- COMMAND [ARG]...';
  static override examples = [
    '<%= config.bin %> run -- npm ci',
    '<%= config.bin %> run --offline -- pip install -r requirements.txt',
    '<%= config.bin %> run --tunnel bank.example.org --report cache.json -- make',
  ];
  /** Standard output is the command's. */
  static override enableJsonFlag = false;
  static override strict = false;
  static override args = {
    command: Args.string({ ignoreStdin: true, description: 'The command, and its arguments.' }),
  };
  static override flags = {
    tunnel: Flags.string({
      multiple: true,
      multipleNonGreedy: true,
      helpValue: 'HOST',
      summary: 'Neither decrypt nor cache https to this host and those below it.',
    }),
    offline: Flags.boolean({ summary: 'Answer from the cache alone, with what earlier runs got.' }),
    'prefer-offline': preferOfflineFlag,
    lock: Flags.string({
      multiple: true,
      multipleNonGreedy: true,
      helpValue: 'FILE',
      summary: 'Take hashes from this lock file, as from those in this directory.',
    }),
    'ignore-locks': Flags.boolean({ summary: 'Do not read the lock files in this directory.' }),
    report: Flags.string({ helpValue: 'FILE', summary: 'Write the totals here, as JSON.' }),
    quiet: Flags.boolean({ char: 'q', summary: 'Do not print the totals.' }),
    cacert: networkFlags.cacert,
    proxy: networkFlags.proxy,
  };

  async run(): Promise<void> {
    const { own, command } = splitAtCommand(this.argv, (word) =>
      Object.entries(Run.flags).some(
        ([name, { type }]) => word === `--${name}` && type === 'option',
      ),
    );
    const { flags } = await this.parse(Run, own);
    if (!command[0]) {
      const hint = 'Write it after two dashes, as in `semel run -- npm ci`.';
      throw new SemelError('usage', 'there is no command to run', { hint });
    }
    const { offline, cacert, proxy } = flags;
    const tunnel = tunnelledHosts(flags.tunnel ?? []);
    const lockFiles = [...(flags['ignore-locks'] ? [] : lockFilesHere()), ...(flags.lock ?? [])];
    const network = readNetworkSettings({ cacert, proxy });
    // A path that cannot be written should not show only at the end of a long build.
    if (flags.report) writeReport(flags.report, '');

    const { exit, report } = await runThroughCache(
      command,
      { network, tunnel, lockFiles, offline, preferOffline: flags['prefer-offline'] },
      this.directories,
    );
    process.exitCode = exit.code;
    if (flags.report) writeReport(flags.report, `${formatJson(report)}\n`);
    if (!flags.quiet) printLine(summaryOf(report), process.stderr);
    if (exit.wasInterrupted) process.kill(process.pid, 'SIGINT');
  }
}

function writeReport(path: string, text: string): void {
  try {
    writeFileSync(path, text);
  } catch (error) {
    throw diskError(`write ${path}`, error);
  }
}
