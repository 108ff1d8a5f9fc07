import { Args, Flags } from '@oclif/core';
import { batchFlags } from '../cli/flags.js';
import { SemelCommand } from '../cli/command.js';
import { lookupFlags } from '../cli/fetch/flags.js';
import { drawHeld, listHeld } from '../cli/held-map.js';
import { networkFlags, readNetworkSettings } from '../cli/network-flags.js';
import { readOutputFlag } from '../cli/output.js';
import { openOutput } from '../client/output/output-file.js';
import { typedPlace } from '../client/output/paths.js';
import { Progress } from '../cli/progress.js';
import { requestRanges, splitRanges } from '../client/request-ranges.js';
import { formatTable } from '../cli/table.js';
import { warn } from '../cli/terminal.js';
import { describeTraffic } from '../cli/progress-text.js';
import { SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';
import { formatSize } from '../formats/units.js';
import { parseUrl } from '../http/url.js';
import { provisionalName } from '../protocol/files.js';
import type { RangesResult } from '../protocol/ranges.js';

export default class Ranges extends SemelCommand {
  static override summary = 'Fetch parts of a file, or show which parts are cached.';
  static override description = `Only the bytes that the cache lacks are asked of the origin. Without a range, no network is used.`;
  static override usage = 'ranges URL [RANGE...] [FLAGS]';
  static override examples = [
    '<%= config.bin %> ranges https://example.org/disk.iso',
    '<%= config.bin %> ranges https://example.org/disk.iso 0-511 32768-34815 -o heads.bin',
    '<%= config.bin %> ranges https://example.org/archive.zip --last 64k -o - | strings',
  ];

  static override args = {
    url: Args.string({ description: 'The file.', required: true, ignoreStdin: true }),
    range: Args.string({
      description: '0-99, 500-, -500 or bytes=0-99,-500.',
      multiple: true,
      ignoreStdin: true,
    }),
  };

  static override flags = {
    last: Flags.string({ helpValue: 'SIZE', summary: 'The range at the end of the file.' }),
    output: Flags.string({
      char: 'o',
      helpValue: 'FILE',
      summary: 'Write the ranges here, in order; - is standard output.',
    }),
    ims: Flags.string({
      helpValue: 'DATE',
      summary: 'Revalidate what was cached before this date (needs consider_ims).',
    }),
    refresh: lookupFlags.refresh,
    quiet: batchFlags.quiet,
    ...networkFlags,
  };

  async run(): Promise<RangesResult> {
    const { args, flags } = await this.parse(Ranges, this.argv.map(unambiguous));
    const { url } = args;
    const { refresh } = flags;
    parseUrl(url);
    const ranges = splitRanges(args.range ?? [], flags.last);
    const output = readOutputFlag(flags.output, this.jsonEnabled());
    if (output !== undefined && ranges.length === 0) {
      throw new SemelError('usage', '-o needs a range', { hint: 'For the whole file, write 0-.' });
    }
    const ims = flags.ims === undefined ? undefined : httpDate(flags.ims);
    const request = {
      url,
      ranges,
      ims,
      refresh,
      network: readNetworkSettings(flags, await this.traceId(flags)),
    };
    const sink = output === undefined ? undefined : openOutput(typedPlace(output), this.daemon);

    const result = await Progress.during(flags, (progress) =>
      requestRanges(this.daemon, request, progress.track(provisionalName({ url })), sink),
    );
    for (const warning of result.warnings) warn(warning);
    if (!flags.quiet && !this.jsonEnabled() && typeof output !== 'object') await this.show(result);
    return result;
  }

  private async show(result: RangesResult): Promise<void> {
    if (result.ranges.length === 0) {
      this.log(drawHeld(result));
      if (result.held.length > 0 && !result.complete) this.log(await listHeld(result.held));
      return;
    }
    const rows = result.ranges.map(({ first, last, status, reason }) => [
      `${first}-${last}`,
      formatSize(last - first + 1),
      status,
      reason,
    ]);
    const size = { title: 'Size', align: 'right' } as const;
    this.log(
      await formatTable([{ title: 'Range' }, size, { title: 'Status' }, { title: 'Why' }], rows),
    );
    this.log(
      `${drawHeld(result)}; ${describeTraffic(result.networkBytes, result.sharedBytes)} now`,
    );
  }
}

/** oclif lets `-500` pass as an argument, but would take `-500,0-99` for a flag. */
function unambiguous(argument: string): string {
  return /^-\d+,/.test(argument) ? `bytes=${argument}` : argument;
}

function httpDate(text: string): string {
  // Without the year, `Date` would make a date of any small number.
  const date = new Date(/\d{4}|\d\d:\d\d/.test(text) ? text : NaN);
  if (!Number.isNaN(date.getTime())) return date.toUTCString();
  throw new SemelError('usage', `${quoted(text)} is not a date`, {
    hint: "Write 2026-01-31T12:00:00Z, or 'Sat, 31 Jan 2026 12:00:00 GMT'.",
  });
}
