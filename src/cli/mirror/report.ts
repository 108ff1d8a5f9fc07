import type { MirrorOutcome } from '../../client/mirror/results.js';
import { printable } from '../../formats/printable.js';
import { formatDuration, formatSize } from '../../formats/units.js';
import { JsonFileList } from '../json-list.js';
import { printError, printLine, raiseExitCode, warn } from '../terminal.js';
import { describeTraffic } from '../traffic.js';

const FILES_AT_ONCE = 500;

export interface ReportOptions {
  json: boolean;
  quiet: boolean;
  dryRun: boolean;
  elapsedMs: number;
}

/** Tells the user what was added, kept and removed, and sets the exit code. */
export async function report(outcome: MirrorOutcome, options: ReportOptions): Promise<void> {
  const { added, kept, failed, withheld, removed, error } = outcome;
  const files = [...kept, ...added, ...withheld, ...failed];
  const warnings = new Set([...outcome.warnings, ...files.flatMap((file) => file.warnings)]);
  for (const warning of warnings) warn(warning);
  for (const file of failed) if (file.error) raiseExitCode(file.error);
  const totals = {
    added: amountOf(added),
    kept: amountOf(kept),
    removed: amountOf(removed),
    networkBytes: files.reduce((sum, { networkBytes }) => sum + networkBytes, 0),
    sharedBytes: files.reduce((sum, { sharedBytes }) => sum + sharedBytes, 0),
  };

  if (options.json) {
    const list = new JsonFileList();
    for (let start = 0; start < files.length; start += FILES_AT_ONCE) {
      await list.add(files.slice(start, start + FILES_AT_ONCE));
    }
    list.end({
      removed: removed.map(({ path }) => path),
      totals,
      warnings: outcome.warnings,
      error,
    });
    return;
  }
  for (const file of failed) {
    if (file.error) printError({ ...file.error, hint: '' }, file.name ?? undefined);
  }
  if (!options.quiet) {
    if (options.dryRun) printPlan(outcome);
    const verbs = options.dryRun
      ? ['to add', 'to keep', 'to remove']
      : ['added', 'kept', 'removed'];
    const counts = [totals.added, totals.kept, totals.removed].map(
      ({ files: count, bytes }, index) =>
        `${count} ${verbs[index] ?? ''}${count > 0 ? ` (${formatSize(bytes)})` : ''}`,
    );
    const cost = `${describeTraffic(totals.networkBytes, totals.sharedBytes)} in ${formatDuration(options.elapsedMs)}`;
    if (outcome.remembered.length > 0)
      printLine(`as before: ${printable(outcome.remembered.join(' '))}`);
    if (outcome.signedBy) printLine(`signed by ${outcome.signedBy}`);
    printLine(options.dryRun ? counts.join(', ') : `${counts.join(', ')}; ${cost}`);
  }
  if (error) printError(error);
}

function printPlan({ added, removed }: MirrorOutcome): void {
  for (const { path } of added) printLine(`add     ${printable(path ?? '')}`);
  for (const { path } of removed) printLine(`remove  ${printable(path)}`);
}

function amountOf(files: { size: number | null }[]): { files: number; bytes: number } {
  return { files: files.length, bytes: files.reduce((sum, { size }) => sum + (size ?? 0), 0) };
}
