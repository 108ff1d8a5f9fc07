import type { MirroredSuite, MirrorOutcome } from '../../client/mirror/results.js';
import { printable } from '../../formats/printable.js';
import { formatDuration, formatSize } from '../../formats/units.js';
import type { FileResult } from '../../protocol/fetch.js';
import { JsonFileList } from '../json-list.js';
import { printError, printLine, raiseExitCode, warn } from '../terminal.js';
import { describeTraffic } from '../progress-text.js';

const FILES_AT_ONCE = 500;

export interface ReportOptions {
  json: boolean;
  quiet: boolean;
  dryRun: boolean;
  elapsedMs: number;
  /** The top of the tree. */
  directory: string;
}

/** Tells the user what was added, kept and removed, and sets the exit code. */
export async function report(outcome: MirrorOutcome, options: ReportOptions): Promise<void> {
  const { added, kept, failed, withheld, removed, suites, errors } = outcome;
  const warnings = new Set(outcome.warnings);
  const totals = {
    added: amountOf([]),
    kept: amountOf([]),
    removed: amountOf(removed),
    networkBytes: 0,
    sharedBytes: 0,
  };
  const list = options.json ? new JsonFileList() : undefined;
  const printsPlan = options.dryRun && !options.quiet && !list;
  const batch: FileResult[] = [];
  const groups = [
    [kept, totals.kept],
    [added, totals.added],
    [[...withheld, ...failed], amountOf([])],
  ] as const;
  for (const [files, amount] of groups) {
    for (const file of files) {
      amount.files += 1;
      amount.bytes += file.size ?? 0;
      totals.networkBytes += file.networkBytes;
      totals.sharedBytes += file.sharedBytes;
      for (const warning of file.warnings) warnings.add(warning);
      if (printsPlan && files === added) printLine(`add     ${printable(file.path ?? '')}`);
      if (list && batch.push(file) >= FILES_AT_ONCE) await list.add(batch.splice(0));
    }
  }
  if (printsPlan) for (const { path } of removed) printLine(`remove  ${printable(path)}`);
  // cron mails whatever is printed, and need not say the same of a repository every night.
  if (options.quiet) for (const warning of outcome.repeated) warnings.delete(warning);
  for (const warning of warnings) warn(warning);
  for (const file of failed) if (file.error) raiseExitCode(file.error);
  for (const error of errors) raiseExitCode(error);

  if (list) {
    await list.add(batch);
    list.end({
      removed: removed.map(({ path }) => path),
      totals,
      warnings: outcome.warnings,
      suites,
      error: errors[0],
      ...(errors.length > 1 && { errors }),
    });
    return;
  }
  for (const file of failed) {
    if (file.error) printError({ ...file.error, hint: '' }, file.name ?? undefined);
  }
  if (!options.quiet) {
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
    for (const signer of new Set(suites.flatMap(({ signedBy }) => signedBy ?? [])))
      printLine(`signed by ${signer}`);
    for (const line of new Set(
      suites.flatMap((suite) => adviceForClients(suite, options.directory)),
    ))
      printLine(printable(line));
    printLine(options.dryRun ? counts.join(', ') : `${counts.join(', ')}; ${cost}`);
  }
  for (const error of errors) printError(error, error.suite);
}

function adviceForClients({ root, flatDirectory }: MirroredSuite, directory: string): string[] {
  if (flatDirectory) return [`clients need \`deb URL ${flatDirectory}\`, with the URL of ${root}`];
  return root === directory ? [] : [`clients need the URL of ${root}`];
}

function amountOf(files: { size: number | null }[]): { files: number; bytes: number } {
  return { files: files.length, bytes: files.reduce((sum, { size }) => sum + (size ?? 0), 0) };
}
