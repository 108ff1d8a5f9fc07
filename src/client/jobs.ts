import { SemelError } from '../errors.js';
import type { FileResult } from '../protocol/fetch.js';
import type {
  AddRequest,
  CreateRequest,
  JobInfo,
  JobInput,
  ResultsPage,
  WatchEvent,
  WatchRequest,
} from '../protocol/jobs.js';
import type { DaemonClient } from './client.js';
import { ConnectionLost } from './transport.js';

/** Small enough that the daemon's other clients hardly notice one being written down. */
const BATCH_CHARACTERS = 128 * 1024;

export function newJobId(): string {
  return Buffer.from(crypto.getRandomValues(new Uint8Array(4))).toString('hex');
}

/** Hands a job to the daemon in batches, so that neither side ever holds a whole list. */
export async function submitJob(
  daemon: DaemonClient,
  request: CreateRequest,
  inputs: Iterable<JobInput> | AsyncIterable<JobInput>,
): Promise<void> {
  let next: AddRequest = { job: request.job, batch: 0, inputs: [], last: false };
  let characters = 0;
  await daemon.call('/v1/jobs/create', request);
  for await (const input of inputs) {
    next.inputs.push(input);
    characters += JSON.stringify(input).length;
    if (characters < BATCH_CHARACTERS) continue;
    await daemon.call('/v1/jobs/add', next);
    next = { ...next, batch: next.batch + 1, inputs: [] };
    characters = 0;
  }
  await daemon.call('/v1/jobs/add', { ...next, last: true });
}

/** Waits until a job has ended. */
export async function watchJob(
  daemon: DaemonClient,
  request: WatchRequest,
  onProgress: (progress: Extract<WatchEvent, { type: 'progress' }>) => void,
): Promise<JobInfo> {
  for await (const event of daemon.successes<WatchEvent>('/v1/jobs/watch', request)) {
    if (event.type === 'done') return event.job;
    if (event.type === 'progress') onProgress(event);
  }
  throw new ConnectionLost();
}

export function cancellation(job: string): SemelError {
  const hint = 'What has arrived is kept; prefetch again to resume.';
  return new SemelError('interrupted', `job ${job} was cancelled`, { hint });
}

export async function* resultPages(
  daemon: DaemonClient,
  job: string,
  { troubled }: { troubled: boolean },
): AsyncGenerator<FileResult[]> {
  for (let after: number | null = 0; after !== null;) {
    const page: ResultsPage = await daemon.call('/v1/jobs/results', { job, after, troubled });
    yield page.files;
    after = page.next;
  }
}
