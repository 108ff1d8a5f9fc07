import { Args, Flags } from '@oclif/core';
import { batchFlags } from '../cli/batch.js';
import { SemelCommand } from '../cli/command.js';
import { checkDigests } from '../cli/digest/check.js';
import { FORMATS, listDigests, type DigestResult } from '../cli/digest/list.js';
import { expandSources } from '../cli/digest/sources.js';
import { networkFlags, readNetworkSettings } from '../cli/network-flags.js';
import { Progress } from '../cli/progress.js';
import { SemelError } from '../errors.js';
import type { Algorithm } from '../formats/description.js';
import { algorithmNamed, ALGORITHMS } from '../formats/digest.js';
import { quoted } from '../formats/printable.js';
import { parseUrl } from '../http/url.js';

const repeatable = { multiple: true, multipleNonGreedy: true } as const;

export default class Digest extends SemelCommand {
  static override summary = 'Hash files and URLs, check them, or put them in the cache.';
  static override usage = ['digest (FILE | GLOB | URL | -)... [FLAGS]', 'digest --check SUMS...'];
  static override examples = [
    "<%= config.bin %> digest 'dist/**/*.tar.gz' > SHA256SUMS",
    '<%= config.bin %> digest --check SHA256SUMS',
    '<%= config.bin %> digest --add /media/stick/disk.iso',
    '<%= config.bin %> digest https://example.org/app.js -a sha-512 --format sri',
    '<%= config.bin %> digest disk.iso --format meta4 --mirror https://a.example.org/iso/',
  ];

  static override args = {
    source: Args.string({
      description: 'A file, a pattern, a URL, or - for standard input.',
      required: true,
      multiple: true,
      ignoreStdin: true,
    }),
  };

  static override flags = {
    algorithm: Flags.string({
      ...repeatable,
      char: 'a',
      helpValue: 'NAME',
      summary: 'sha-256 (the default), sha-512, sha-1 or md5.',
    }),
    format: Flags.option({ options: FORMATS })({
      helpValue: 'FORMAT',
      summary: 'How to print; sum, the default, is as sha256sum does.',
    }),
    mirror: Flags.string({
      ...repeatable,
      helpValue: 'BASE_URL',
      summary: 'For meta4: a directory that serves the files.',
    }),
    add: Flags.boolean({ summary: 'Put the files in the cache, to save downloading them.' }),
    check: Flags.boolean({
      char: 'c',
      exclusive: ['format', 'mirror'],
      summary: 'Read checksum lists, and check the files that they name.',
    }),
    'ignore-missing': Flags.boolean({
      dependsOn: ['check'],
      summary: 'With --check, pass over the files that are not here.',
    }),
    quiet: batchFlags.quiet,
    ...networkFlags,
  };

  async run(): Promise<DigestResult> {
    const { args, flags } = await this.parse(Digest);
    const { format = 'sum', mirror: mirrors = [], add, quiet } = flags;
    const algorithms = (flags.algorithm ?? ['sha-256']).map(parseAlgorithm);
    for (const mirror of mirrors) parseUrl(mirror);
    const options = { algorithms, format, mirrors, add, quiet, json: this.jsonEnabled() };
    return Progress.during(flags, async (progress) => {
      const context = {
        progress,
        daemon: () => this.daemon,
        network: () => readNetworkSettings(flags),
      };
      return flags.check
        ? checkDigests(args.source, { ...options, ignoreMissing: flags['ignore-missing'] }, context)
        : listDigests(await expandSources(args.source), options, context);
    });
  }
}

function parseAlgorithm(name: string): Algorithm {
  const algorithm = algorithmNamed(name);
  if (algorithm) return algorithm;
  throw new SemelError('usage', `${quoted(name)} is not an algorithm that semel knows`, {
    hint: `Choose from ${ALGORITHMS.join(', ')}.`,
  });
}
