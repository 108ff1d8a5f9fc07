import { asSemelError, SemelError } from '../../errors.js';
import type { JobInfo, WatchRequest } from '../../protocol/jobs.js';
import type { DaemonClient } from '../../client/client.js';
import { cancellation, resultPages, watchJob } from '../../client/jobs.js';
import { JsonFileList } from '../json-list.js';
import { Progress } from '../progress.js';
import { printError, printLine, raiseExitCode, warn } from '../terminal.js';
import { countOf, summaryOf } from './summary.js';

export interface FollowOptions {
  daemon: DaemonClient;
  json: boolean;
  quiet: boolean;
}

/** Shows a job's progress until it ends, then its results, and sets the exit code. */
export async function followJob(request: WatchRequest, options: FollowOptions): Promise<void> {
  const { daemon, json, quiet } = options;
  const job = await Progress.during(options, (progress) => watch(options, request, progress));
  const error = errorOf(job);
  if (job.totals.worst) raiseExitCode({ code: job.totals.worst });
  if (error) raiseExitCode(error);
  if (json) return printDocument(daemon, job, error);

  await printTroubles(daemon, job);
  if (!quiet && job.files > 0) printLine(await summaryOf(job));
  if (error) printError(error);
  else if (job.files === 0) warn('there were no files to prefetch');
}

function watch(
  { daemon, quiet }: FollowOptions,
  request: WatchRequest,
  progress: Progress,
): Promise<JobInfo> {
  const tracker = progress.track('');
  let earlierBytes: number | undefined;
  let hasWarned = quiet;
  return watchJob(daemon, request, (report) => {
    const { job, size, heldBytes, networkBytes, sharedBytes, retry, givingWay } = report;
    if (givingWay && !hasWarned) {
      warn('waiting for other downloads, which are using the link');
      hasWarned = true;
    }
    const movedBytes = networkBytes + sharedBytes;
    // What arrived before anyone watched does not count towards the rate.
    earlierBytes ??= movedBytes;
    tracker.update({
      retry,
      name: givingWay ? `waiting: ${countOf(job)}` : countOf(job),
      size,
      heldBytes,
      networkBytes: movedBytes - earlierBytes,
    });
  });
}

/** What went wrong with the job as a whole. */
function errorOf({ id, state, files, totals }: JobInfo): SemelError | undefined {
  if (state === 'cancelled') return cancellation(id);
  if (files > 0 || totals.excluded === 0) return undefined;
  return new SemelError('no-match', `the patterns leave none of the ${totals.excluded} files`, {
    hint: "A pattern with a slash must match the whole path, as in '**/main/*.deb'.",
  });
}

async function printDocument(
  daemon: DaemonClient,
  job: JobInfo,
  error?: SemelError,
): Promise<void> {
  const list = new JsonFileList();
  try {
    for await (const files of resultPages(daemon, job.id, { troubled: false }))
      await list.add(files);
    list.end({ totals: job.totals, error });
  } catch (thrown) {
    raiseExitCode(asSemelError(thrown));
    list.end({ error: asSemelError(thrown) });
  }
}

async function printTroubles(daemon: DaemonClient, job: JobInfo): Promise<void> {
  let lastHint = '';
  for await (const files of resultPages(daemon, job.id, { troubled: true })) {
    for (const { name, warnings, error } of files) {
      for (const warning of warnings) warn(warning);
      if (!error) continue;
      printError({ ...error, hint: error.hint === lastHint ? '' : error.hint }, name ?? undefined);
      lastHint = error.hint;
    }
  }
}
