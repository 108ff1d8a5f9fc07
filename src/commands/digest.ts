import { isatty } from 'node:tty';
import { Args, Flags } from '@oclif/core';
import { batchFlags, signatureFlags } from '../cli/flags.js';
import { SemelCommand } from '../cli/command.js';
import { checkDigests } from '../cli/digest/check.js';
import { FORMATS, listDigests, type DigestResult } from '../cli/digest/list.js';
import { expandSources, isUrl } from '../cli/digest/sources.js';
import { networkFlags, readNetworkSettings } from '../cli/network-flags.js';
import { Progress } from '../cli/progress.js';
import { warn } from '../cli/terminal.js';
import { DaemonClient } from '../client/client.js';
import { readSigning } from '../client/signatures/signing.js';
import { SemelError } from '../errors.js';
import type { Algorithm } from '../formats/description.js';
import { algorithmNamed, ALGORITHMS } from '../formats/digest.js';
import { quoted } from '../formats/printable.js';
import { parseUrl } from '../http/url.js';
import type { NetworkSettings } from '../protocol/fetch.js';

const repeatable = { multiple: true, multipleNonGreedy: true } as const;

export default class Digest extends SemelCommand {
  static override summary = 'Hash files and URLs, check them, or put them in the cache.';
  static override usage = ['digest [FILE | GLOB | URL | -]... [FLAGS]', 'digest --check [SUMS]...'];
  static override examples = [
    "<%= config.bin %> digest 'dist/**/*.tar.gz' > SHA256SUMS",
    '<%= config.bin %> digest --check SHA256SUMS',
    '<%= config.bin %> digest --add /media/stick/disk.iso',
    '<%= config.bin %> digest https://example.org/app.js -a sha-512 --format sri',
    '<%= config.bin %> digest disk.iso --format meta4 --mirror https://a.example.org/iso/',
  ];

  static override args = {
    source: Args.string({
      description: 'A file, a pattern, a URL, or - for standard input, which is the default.',
      multiple: true,
      ignoreStdin: true,
    }),
  };

  static override flags = {
    algorithm: Flags.string({
      ...repeatable,
      char: 'a',
      helpValue: 'NAME',
      summary: 'sha-256 (the default), sha-512, sha-384, sha-1 or md5.',
    }),
    format: Flags.option({ options: FORMATS })({
      helpValue: 'FORMAT',
      summary: 'How to print; sum, the default, is as sha256sum does.',
    }),
    tag: Flags.boolean({
      exclusive: ['format', 'check'],
      summary: 'The same as --format tag: SHA256 (NAME) = HEX.',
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
    status: Flags.boolean({
      dependsOn: ['check'],
      summary: 'With --check, print nothing: the exit code tells.',
    }),
    strict: Flags.boolean({
      dependsOn: ['check'],
      summary: 'Always on: a line that cannot be read fails --check.',
    }),
    ...signatureFlags,
    quiet: batchFlags.quiet,
    ...networkFlags,
  };

  async run(): Promise<DigestResult> {
    const { args, flags } = await this.parse(Digest);
    const { format = flags.tag ? 'tag' : 'sum', mirror: mirrors = [], add, quiet } = flags;
    const algorithms = (flags.algorithm ?? ['sha-256']).map(parseAlgorithm);
    for (const mirror of mirrors) parseUrl(mirror);
    const options = { algorithms, format, mirrors, add, quiet, json: this.jsonEnabled() };
    if (flags.keyring && !flags.check) {
      throw new SemelError('usage', '--keyring goes with --check', {
        hint: 'It names the keys that must have signed the checksum list.',
      });
    }
    const sources = args.source?.length ? args.source : ['-'];
    if (!args.source?.length && isatty(0)) warn('reading standard input; end it with Ctrl-D');
    let settings: NetworkSettings | undefined;
    const traceId = await this.traceId(flags);
    const network = (): NetworkSettings => (settings ??= readNetworkSettings(flags, traceId));
    // Without this.interrupted, Ctrl-C ends the hashing of a local file at once.
    const usesCache = add || [...sources, flags.signature ?? ''].some(isUrl);
    const daemon = usesCache ? this.daemon : new DaemonClient(this.directories);
    const signing = flags.keyring
      ? await readSigning(flags, { daemon, request: { network: network() } })
      : {};
    const checking = { signing, status: flags.status, ignoreMissing: flags['ignore-missing'] };
    return Progress.during({ quiet: quiet || flags.status }, async (progress) =>
      flags.check
        ? checkDigests(sources, { ...options, ...checking }, { progress, daemon, network })
        : listDigests(await expandSources(sources), options, { progress, daemon, network }),
    );
  }
}

function parseAlgorithm(name: string): Algorithm {
  const algorithm = algorithmNamed(name);
  if (algorithm) return algorithm;
  throw new SemelError('usage', `${quoted(name)} is not an algorithm that semel knows`, {
    hint: `Choose from ${ALGORITHMS.join(', ')}.`,
  });
}
