import { resolve } from 'node:path';
import { Args, Errors, Flags } from '@oclif/core';
import { batchFlags, signatureFlags } from '../cli/flags.js';
import { SemelCommand } from '../cli/command.js';
import { lookupFlags, preferOfflineFlag, readLookupFlags } from '../cli/fetch/flags.js';
import { report } from '../cli/mirror/report.js';
import { networkFlags, readNetworkSettings } from '../cli/network-flags.js';
import {
  readRepositoryFlags,
  repeatable,
  repositoryFlags,
} from '../cli/prefetch/repository-flags.js';
import { Progress } from '../cli/progress.js';
import { printLine } from '../cli/terminal.js';
import { mirror } from '../client/mirror/mirror.js';
import { readSigning } from '../client/signatures/signing.js';
import { SemelError } from '../errors.js';
import { printable } from '../formats/printable.js';
import { isHttpUrl, parseUrl } from '../http/url.js';

export default class Mirror extends SemelCommand {
  static override summary = 'Write an apt, rpm or pacman repository to a directory.';
  static override description = `Any web server or file: source can serve the directory. Packages land first and the root index last, so it stays usable during an update and after a failed one. What the cache or the directory holds is not downloaded again. The directory remembers the choices and keys of its last run.`;
  static override usage = 'mirror URL... DIR [FLAGS]';
  static override examples = [
    '<%= config.bin %> mirror https://example.org/debian/dists/stable/InRelease /srv/debian --arch amd64 --keyring archive.gpg --delete',
    "<%= config.bin %> mirror https://example.org/debian/dists/{stable,stable-updates}/InRelease /srv/debian --include 'git_*' --newest --with-deps",
    '<%= config.bin %> mirror https://a.example.org/os/repodata/repomd.xml /srv/os --base https://b.example.org/os/',
    '<%= config.bin %> mirror https://example.org/core/os/x86_64/core.db /srv/arch/core/os/x86_64 --dry-run',
  ];

  static override args = {
    url: Args.string({
      description:
        'An InRelease, Release, flat Packages, repomd.xml, rpm metalink or mirror list, or pacman NAME.db.',
      multiple: true,
      required: true,
      ignoreStdin: true,
    }),
    dir: Args.string({
      description: "The directory that stands for the repository's root.",
      required: true,
      ignoreStdin: true,
    }),
  };

  static override flags = {
    base: repeatable({ helpValue: 'URL', summary: "Another mirror of the repository's root." }),
    ...repositoryFlags,
    include: repeatable({ helpValue: 'GLOB', summary: 'Get only packages that match.' }),
    exclude: repeatable({ helpValue: 'GLOB', summary: 'Leave out packages that match.' }),
    ...signatureFlags,
    delete: Flags.boolean({
      summary: 'Remove files that semel wrote and no index lists any more.',
    }),
    force: Flags.boolean({
      summary:
        "Forget the directory's choices and keys, and take an update that is refused as unsafe.",
    }),
    'dry-run': Flags.boolean({ summary: 'Only say what would be added and removed.' }),
    verify: Flags.boolean({ summary: 'Hash every file of the directory again.' }),
    offline: Flags.boolean({ summary: 'Use the cache alone, even if stale.' }),
    'prefer-offline': preferOfflineFlag,
    location: lookupFlags.location,
    ...batchFlags,
    ...networkFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Mirror);
    const { base: bases = [], include = [], exclude = [], quiet } = flags;
    // oclif takes a stray word for the directory, and the directory for a further URL.
    if (args.url.slice(1).some((word) => !word.includes('://')))
      throw new Errors.CLIError(`unexpected argument: ${args.dir}`);
    for (const url of [...args.url, ...bases]) parseUrl(url);
    checkDirectory(args.dir);
    if (flags.signature !== undefined && args.url.length > 1) {
      throw new SemelError('usage', '--signature is for one root index', {
        hint: 'Give each suite a run of its own.',
      });
    }
    const {
      location,
      offline,
      preferOffline,
      verify = false,
      dryRun = false,
    } = readLookupFlags(flags);
    const network = readNetworkSettings(flags, await this.traceId(flags));
    const request = {
      ...readRepositoryFlags(flags),
      bases,
      include,
      exclude,
      location,
      offline,
      preferOffline,
      force: flags.force,
      tree: resolve(args.dir),
      network,
      ...(await readSigning(flags, {
        daemon: this.daemon,
        request: { network, offline, preferOffline },
      })),
    };
    const onWait = (): void => {
      if (!quiet) printLine(`waiting for another run in ${printable(args.dir)}`, process.stderr);
    };
    const startedAt = performance.now();
    const outcome = await Progress.during({ quiet }, (progress) =>
      mirror(this.daemon, {
        urls: args.url,
        request,
        prunes: flags.delete,
        dryRun,
        verify,
        jobs: flags.jobs,
        tracker: progress.track('reading the indexes'),
        onWait,
        signal: this.interrupted,
      }),
    );
    const elapsedMs = performance.now() - startedAt;
    await report(outcome, {
      json: this.jsonEnabled(),
      quiet,
      dryRun,
      elapsedMs,
      directory: request.tree,
    });
  }
}

function checkDirectory(directory: string): void {
  if (directory === '') {
    throw new SemelError('usage', 'the directory is empty text', {
      hint: 'Is a shell variable unset?',
    });
  }
  if (isHttpUrl(directory)) {
    throw new SemelError('usage', 'the last argument is a URL, not a directory', {
      hint: 'End with the directory, and name further mirrors with --base.',
    });
  }
}
