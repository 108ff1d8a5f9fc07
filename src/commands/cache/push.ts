import { Args, Flags } from '@oclif/core';
import { batchFlags } from '../../cli/flags.js';
import { SemelCommand } from '../../cli/command.js';
import { networkFlags, readNetworkSettings } from '../../cli/network-flags.js';
import { Progress } from '../../cli/progress.js';
import { push } from '../../client/push.js';
import { SemelError } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import { counted, formatSize } from '../../formats/units.js';
import type { PushResult } from '../../protocol/push.js';

export default class Push extends SemelCommand {
  static override summary = 'Upload what is held to the shared tier, and wait for it.';
  static override description =
    'Private files stay here, and what the bucket has is not sent again. Exits 3 if the bucket cannot be reached or refuses, and 1 if GLOB matches nothing.';
  static override examples = [
    'SEMEL_SHARED=s3://bucket/prefix <%= config.bin %> cache push',
    "<%= config.bin %> cache push '*.iso'",
  ];

  static override args = {
    glob: Args.string({ description: 'Only files whose URL or name matches.', ignoreStdin: true }),
  };

  static override flags = {
    pending: Flags.boolean({
      summary: 'Only wait for the uploads that downloads have started. Without a tier, do nothing.',
    }),
    quiet: batchFlags.quiet,
    cacert: networkFlags.cacert,
    proxy: networkFlags.proxy,
  };

  async run(): Promise<PushResult> {
    const { args, flags } = await this.parse(Push);
    if (flags.pending && args.glob !== undefined)
      throw new SemelError('usage', '--pending takes no GLOB', { hint: 'Give one or the other.' });
    const request = {
      glob: args.glob,
      pending: flags.pending,
      network: readNetworkSettings(flags),
    };
    const result = await Progress.during(flags, (progress) =>
      push(this.daemon, request, progress.track('uploading')),
    );
    const { url, uploadedFiles, uploadedBytes, presentFiles, withheldFiles } = result;
    if (args.glob !== undefined && uploadedFiles + presentFiles + withheldFiles === 0) {
      const hint = '`semel cache list` shows what is held.';
      throw new SemelError('no-match', `no whole file matches ${quoted(args.glob)}`, { hint });
    }
    if (url === null || flags.quiet) return result;
    const facts = [
      flags.pending && uploadedFiles === 0
        ? `no uploads are waiting for ${url}`
        : `${counted(uploadedFiles, 'file')} (${formatSize(uploadedBytes)}) uploaded to ${url}`,
      presentFiles > 0 && `${presentFiles} already there`,
      withheldFiles > 0 && `${withheldFiles} private, and kept here`,
    ];
    this.log(facts.filter(Boolean).join('; '));
    return result;
  }
}
