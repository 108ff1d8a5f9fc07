import type { Item } from '../../client/fetch/items.js';
import type { ErrorCode } from '../../errors.js';
import { formatDuration, formatSize } from '../../formats/units.js';
import type { FileResult } from '../../protocol/fetch.js';
import { formatTable } from '../table.js';
import { paint, printError, printLine, raiseExitCode, warn, widthOf } from '../terminal.js';
import { describeTraffic } from '../progress-text.js';
import { hostsOf, labelOf, resultLine, savedBytes } from './result-line.js';
import { Failures } from './retry.js';

/** These fail every item that is left, and are worth saying once. */
const SHARED_FAILURES: ErrorCode[] = ['interrupted', 'daemon', 'bad-config'];
/** A table is laid out in memory, so a longer plan comes as several. */
const MAX_TABLE_ROWS = 500;

export interface ReportOptions {
  json: boolean;
  quiet: boolean;
  dryRun: boolean;
  /** Standard error, when standard output carries the file. */
  stream: NodeJS.WriteStream;
  /** The command that would fetch any URLs put after it as this one did. */
  command?: string;
}

const ZERO_TOTALS = { files: 0, failures: 0, networkBytes: 0, sharedBytes: 0, savedBytes: 0 };

/** Tells the user how each file of a batch ended, and sets the exit code. */
export class Report {
  private readonly startedAt = performance.now();
  private readonly said = new Set<ErrorCode>();
  private readonly totals = { ...ZERO_TOTALS };
  private readonly planned: FileResult[] = [];
  private readonly failures: Failures;
  private lastHint = '';

  constructor(private readonly options: ReportOptions) {
    this.failures = new Failures(options.command);
  }

  file(item: Item, result: FileResult, elapsedMs: number): void {
    const { error, warnings } = result;
    for (const warning of warnings) warn(warning);
    if (!error) {
      if (!this.options.dryRun) this.say(closingLine(result, elapsedMs, this.options.stream));
      return;
    }
    raiseExitCode(error);
    this.failures.add(item, error.code);
    if (this.options.json || this.said.has(error.code)) return;
    if (SHARED_FAILURES.includes(error.code)) this.said.add(error.code);
    const namesItself = this.said.has(error.code) || error.code === 'bad-url';
    const hint = error.hint === this.lastHint ? '' : error.hint;
    this.lastHint = error.hint;
    printError({ ...error, hint }, namesItself ? undefined : (result.name ?? undefined));
  }

  /** Takes the results in the order of the batch. */
  async count(result: FileResult): Promise<void> {
    const { totals } = this;
    totals.files += 1;
    totals.failures += result.error ? 1 : 0;
    totals.networkBytes += result.networkBytes;
    totals.sharedBytes += result.sharedBytes;
    totals.savedBytes += savedBytes(result);
    if (!this.options.dryRun || this.options.json || result.error) return;
    if (this.planned.push(result) >= MAX_TABLE_ROWS) await this.sayPlan();
  }

  async end(): Promise<void> {
    if (this.planned.length > 0) await this.sayPlan();
    if (this.options.dryRun || this.totals.files <= 1) return;
    this.say(totalLine(this.totals, performance.now() - this.startedAt));
    if (this.options.json || this.said.size > 0) return;
    for (const line of this.failures.lines()) printLine(line, process.stderr);
  }

  private async sayPlan(): Promise<void> {
    this.say(await planTable(this.planned.splice(0)));
  }

  private say(line: string): void {
    if (!this.options.json && !this.options.quiet) printLine(line, this.options.stream);
  }
}

function closingLine(result: FileResult, elapsedMs: number, stream: NodeJS.WriteStream): string {
  const { name, outcome } = resultLine(result, elapsedMs, widthOf(stream) - '✔    '.length);
  return `${paint('green', '✔', stream)} ${paint('bold', name, stream)}  ${outcome}`;
}

function totalLine(totals: typeof ZERO_TOTALS, elapsedMs: number): string {
  const { files, failures } = totals;
  const count = failures > 0 ? `${files - failures} of ${files}` : files;
  const bytes = `${describeTraffic(totals.networkBytes, totals.sharedBytes)}, ${formatSize(totals.savedBytes)} saved`;
  return `${count} files in ${formatDuration(elapsedMs)}: ${bytes}`;
}

function planTable(planned: FileResult[]): Promise<string> {
  const rows = planned.map((result) => [
    labelOf(result),
    result.size === null ? '?' : formatSize(result.size),
    result.sha256?.slice(0, 12) ?? '?',
    result.status === 'planned' ? hostsOf(result.sources, 1) : 'the cache',
  ]);
  const size = { title: 'Size', align: 'right' } as const;
  return formatTable([{ title: 'File' }, size, { title: 'SHA-256' }, { title: 'From' }], rows);
}
