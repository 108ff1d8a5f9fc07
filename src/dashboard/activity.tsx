import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { printable } from '../formats/printable.js';
import { formatShare, formatSize } from '../formats/units.js';
import type { Activity, JobFailures, SourceInfo, TransferInfo } from '../protocol/dashboard.js';
import type { JobProgress } from '../protocol/jobs.js';
import { call } from './api.js';
import { Bar } from './bar.js';
import { counted, fileNameOf, hostOf, Reused, shown, timeAgo } from './text.js';

export function Running({ activity }: { activity: Activity | undefined }): VNode {
  const { transfers = [], transferCount = 0, jobs = [] } = activity ?? {};
  const more = transferCount - transfers.length;
  return (
    <section class="card" aria-labelledby="running">
      <div class="heading">
        <h2 id="running">Transfers and jobs</h2>
      </div>
      {!activity && <p class="empty">Waiting for the daemon.</p>}
      {activity && transferCount === 0 && <p class="empty">Nothing is being downloaded.</p>}
      {transfers.map((transfer) => (
        <Transfer key={transfer.id} transfer={transfer} />
      ))}
      {more > 0 && <p class="item note">and {counted(more, 'smaller transfer')}</p>}
      {jobs.map((progress) => (
        <Job key={progress.job.id} progress={progress} />
      ))}
    </section>
  );
}

function Transfer({ transfer }: { transfer: TransferInfo }): VNode {
  const { url, size, heldBytes, map, sources } = transfer;
  const speed = sources.reduce((sum, { bytesPerSecond }) => sum + bytesPerSecond, 0);
  const label = `Ranges cached: ${formatShare(heldBytes, size ?? 0)} of the file`;
  return (
    <article class="item">
      <p class="row">
        <b class="name">{fileNameOf(url)}</b>
        <span class="note end">{progressText(heldBytes, size)}</span>
        <b class="amount">{formatSize(speed)}/s</b>
      </p>
      {map.length > 0 && (
        <div class="map" role="img" aria-label={label}>
          {map.map((share) => (
            <span class={share === 1 ? 'all' : share > 0 ? 'some' : 'none'} />
          ))}
        </div>
      )}
      <Reused reuse={transfer.reused} />
      {sources
        .toSorted((a, b) => a.url.localeCompare(b.url))
        .map((source) => (
          <Source source={source} whole={speed} />
        ))}
    </article>
  );
}

function Source({ source, whole }: { source: SourceInfo; whole: number }): VNode {
  const { url, connections, bytesPerSecond, failure } = source;
  return (
    <div class="source">
      <span class="name" title={printable(url)}>
        {hostOf(url)}
      </span>
      <span class="note">
        {connections > 0 ? counted(connections, 'connection') : 'not in use'}
      </span>
      <Bar parts={{ downloaded: bytesPerSecond }} whole={whole} />
      <span class="amount">{formatSize(bytesPerSecond)}/s</span>
      {failure && <span class="failure">{printable(failure)}</span>}
    </div>
  );
}

function Job({ progress: { job, size, heldBytes, retry } }: { progress: JobProgress }): VNode {
  const { id, label, state, files, finished, endedAt, totals } = job;
  const failed = totals.byStatus.failed?.files ?? 0;
  return (
    <article class="item">
      <p class="row">
        <b class="name" title={printable(label)}>
          {shown(label)}
        </b>
        <span class={`tag end ${state}`}>{state}</span>
      </p>
      {!endedAt && <Bar parts={{ saved: size ? heldBytes : finished }} whole={size || files} />}
      <p class="note">
        Job {printable(id)} · {finished.toLocaleString('en')} of {counted(files, 'file')}
        {failed > 0 && `, ${failed} failed`} ·{' '}
        {endedAt ? timeAgo(endedAt) : progressText(heldBytes, size)}
      </p>
      {retry && <p class="failure">{printable(retry.reason)}</p>}
      {endedAt && failed > 0 && <Failures job={id} count={failed} />}
    </article>
  );
}

function Failures({ job, count }: { job: string; count: number }): VNode {
  const [failures, setFailures] = useState<JobFailures['failures']>([]);
  useEffect(() => {
    call<JobFailures>('activity/failures', { job }).then(
      (result) => setFailures(result.failures),
      () => setFailures([]),
    );
  }, [job]);
  return (
    <>
      {failures.map(({ file, reason }) => (
        <p class="failure">
          {file && <b>{shown(file)}: </b>}
          {shown(reason)}
        </p>
      ))}
      {failures.length < count && (
        <p class="note">
          <code>semel jobs wait {printable(job)}</code> lists every failure.
        </p>
      )}
    </>
  );
}

function progressText(heldBytes: number, size: number | null): string {
  return formatSize(heldBytes) + (size === null ? '' : ` of ${formatSize(size)}`);
}
