import { once } from 'node:events';
import { Args, Flags } from '@oclif/core';
import { batchFlags, signatureFlags } from '../cli/flags.js';
import { DaemonClient } from '../client/client.js';
import { SemelCommand } from '../cli/command.js';
import { lookupFlags, readLookupFlags } from '../cli/fetch/flags.js';
import { listFlag } from '../cli/fetch/list.js';
import { networkFlags, readNetworkSettings } from '../cli/network-flags.js';
import { followJob } from '../cli/prefetch/follow.js';
import { checkWanted, inputsOf, labelOf, reportingProblems } from '../cli/prefetch/inputs.js';
import {
  readRepositoryFlags,
  repeatable,
  repositoryFlags,
} from '../cli/prefetch/repository-flags.js';
import { newJobId, submitJob } from '../client/jobs.js';
import { readSigning } from '../client/signatures/signing.js';

export default class Prefetch extends SemelCommand {
  static override summary = 'Fill the cache from lock files, lists, Metalinks and repositories.';
  static override description = `Writes no files, gives way to fetches and proxy clients, and carries on past failures. What is cached already is not downloaded again.`;
  static override usage = 'prefetch (URL | LOCKFILE | METALINK | GLOB)... [FLAGS]';
  static override examples = [
    '<%= config.bin %> prefetch package-lock.json uv.lock',
    '<%= config.bin %> prefetch -i urls.txt -j 16',
    "<%= config.bin %> prefetch 'releases/**/*.meta4' --include '*.iso' --pin",
    '<%= config.bin %> prefetch --sums https://example.org/release/SHA256SUMS --dry-run',
    '<%= config.bin %> prefetch --sums SHA256SUMS --base https://a.example.org/pub/ --base https://b.example.org/',
    '<%= config.bin %> prefetch --repo https://example.org/debian/dists/stable/InRelease --detach',
  ];

  static override args = {
    source: Args.string({
      description: 'A URL, a lock file or Metalink on disk, or a pattern of such files.',
      multiple: true,
      ignoreStdin: true,
    }),
  };

  static override flags = {
    'input-file': listFlag,
    'all-platforms': Flags.boolean({
      default: false,
      summary: "Get a lock file's packages for other platforms too.",
    }),
    sums: repeatable({ helpValue: 'FILE|URL', summary: 'Get the files of this checksum list.' }),
    repo: repeatable({
      exclusive: ['offline'],
      helpValue: 'URL',
      summary: 'Get the repository of this InRelease, Release, repomd.xml, metalink or NAME.db.',
    }),
    base: repeatable({ helpValue: 'URL', summary: 'A mirror of the checksum list or repository.' }),
    ...repositoryFlags,
    include: repeatable({ helpValue: 'GLOB', summary: 'Get only files that match.' }),
    exclude: repeatable({ helpValue: 'GLOB', summary: 'Leave out files that match.' }),
    pin: Flags.boolean({ summary: 'Keep the files from eviction.' }),
    detach: Flags.boolean({
      default: false,
      summary: 'Leave the job to the daemon and print its id.',
    }),
    ...signatureFlags,
    ...lookupFlags,
    ...batchFlags,
    ...networkFlags,
  };

  async run(): Promise<{ job: string } | undefined> {
    const { args, flags } = await this.parse(Prefetch);
    const { sums = [], repo = [], base = [], include = [], exclude = [], detach } = flags;
    const lists = flags['input-file'] ?? [];
    const wanted = {
      sources: args.source ?? [],
      allPlatforms: flags['all-platforms'],
      lists,
      sums,
      repositories: repo,
      bases: base,
      ...readRepositoryFlags(flags),
    };
    checkWanted(wanted);
    const network = readNetworkSettings(flags, await this.traceId(flags));
    const { daemon } = this;
    const lookup = { ...readLookupFlags(flags), network, pin: flags.pin };
    const request = { ...lookup, ...(await readSigning(flags, { daemon, request: lookup })) };
    const options = { request, concurrency: flags.jobs, include, exclude };
    const job = newJobId();
    try {
      const inputs = inputsOf(wanted, { daemon, request });
      // A list on standard input may be silent for as long as it likes.
      await Promise.race([
        submitJob(
          daemon,
          { job, label: labelOf(wanted), detached: detach, options },
          detach ? reportingProblems(inputs) : inputs,
        ),
        rejectionOn(this.interrupted),
      ]);
      if (detach) {
        this.log(job);
        return { job };
      }
      await followJob(
        { job, owner: true },
        { daemon, json: this.jsonEnabled(), quiet: flags.quiet },
      );
      return undefined;
    } catch (error) {
      if (this.interrupted.aborted) await this.cancel(job);
      throw error;
    }
  }

  /** Uses a new client, since Ctrl-C closed ours. If this fails, the daemon soon cancels the abandoned job. */
  private async cancel(job: string): Promise<void> {
    await new DaemonClient(this.directories)
      .call('/v1/jobs/cancel', { job })
      .catch(() => undefined);
  }
}

async function rejectionOn(signal: AbortSignal): Promise<void> {
  await once(signal, 'abort');
  signal.throwIfAborted();
}
