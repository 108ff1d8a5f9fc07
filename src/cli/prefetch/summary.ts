import { counted, formatDuration, formatSize } from '../../formats/units.js';
import type { Amount, JobInfo, JobTotals } from '../../protocol/jobs.js';
import { formatTable } from '../table.js';
import { describeTraffic } from '../progress-text.js';

const ROWS: [status: keyof JobTotals['byStatus'], title: string][] = [
  ['downloaded', 'downloaded'],
  ['planned', 'to download'],
  ['hit', 'cached (hit)'],
  ['digest-hit', 'cached (digest-hit)'],
  ['revalidated', 'cached (revalidated)'],
  ['stale', 'cached (stale)'],
  ['failed', 'failed'],
  ['pending', 'not reached'],
];

/** `120/2000 files, 3 failed` */
export function countOf({ finished, files, totals }: JobInfo): string {
  const failures = totals.byStatus.failed?.files;
  return `${finished}/${files} files${failures ? `, ${failures} failed` : ''}`;
}

/** A table of the files by how they ended, and a closing line. */
export async function summaryOf(job: JobInfo): Promise<string> {
  const rows = ROWS.flatMap(([status, title]) => {
    const amount = job.totals.byStatus[status];
    return amount?.files
      ? [[title, String(amount.files), status === 'failed' ? '' : sizeOf(amount)]]
      : [];
  });
  if (job.totals.excluded > 0) rows.push(['left out', String(job.totals.excluded), '']);
  const table = await formatTable(
    [{ title: 'Result' }, { title: 'Files', align: 'right' }, { title: 'Size', align: 'right' }],
    rows,
  );
  return `${table}\n${job.dryRun ? planLine(job) : totalLine(job)}`;
}

export function elapsedOf({ startedAt, endedAt }: JobInfo): string {
  return formatDuration((endedAt ? Date.parse(endedAt) : Date.now()) - Date.parse(startedAt));
}

function totalLine(job: JobInfo): string {
  const { byStatus, networkBytes, sharedBytes = 0 } = job.totals;
  const done = job.finished - (byStatus.failed?.files ?? 0);
  const count =
    done < job.files ? `${done} of ${counted(job.files, 'file')}` : counted(done, 'file');
  // It includes the parts of a download that were held.
  const held =
    heldBytes(job) + Math.max(0, (byStatus.downloaded?.bytes ?? 0) - networkBytes - sharedBytes);
  return `${count} in ${elapsedOf(job)}: ${describeTraffic(networkBytes, sharedBytes)}, ${formatSize(held)} already cached`;
}

function planLine(job: JobInfo): string {
  const { bytes = 0, unsized = 0 } = job.totals.byStatus.planned ?? {};
  const parts = [
    (bytes > 0 || unsized === 0) && formatSize(bytes),
    unsized > 0 && `${counted(unsized, 'file')} of unknown size`,
  ];
  const planned = parts.filter(Boolean).join(' and ');
  return `${formatSize(heldBytes(job))} cached; ${planned} would be downloaded`;
}

function heldBytes({ totals: { byStatus } }: JobInfo): number {
  const held = [byStatus.hit, byStatus['digest-hit'], byStatus.revalidated, byStatus.stale];
  return held.reduce((sum, amount) => sum + (amount?.bytes ?? 0), 0);
}

function sizeOf({ files, bytes, unsized }: Amount): string {
  if (unsized === files) return '?';
  return `${unsized > 0 ? 'over ' : ''}${formatSize(bytes)}`;
}
