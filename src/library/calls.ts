import { dirname, resolve } from 'node:path';
import type { Writable } from 'node:stream';
import type { DaemonClient } from '../client/client.js';
import { Destinations } from '../client/fetch/destination.js';
import { fetchItem, type FetchContext } from '../client/fetch/fetch-item.js';
import { seedPath, userSpec } from '../client/fetch/items.js';
import { Sums } from '../client/fetch/sums.js';
import { cancellation, newJobId, resultPages, submitJob, watchJob } from '../client/jobs.js';
import { lookupRequest } from '../client/lookup.js';
import { networkSettings } from '../client/network-settings.js';
import { openOutput } from '../client/output/output-file.js';
import { typedPlace } from '../client/output/paths.js';
import { streamSink, type Sink } from '../client/output/sink.js';
import type { Tracker } from '../client/progress.js';
import { requestRanges, splitRanges } from '../client/request-ranges.js';
import { readSigning } from '../client/signatures/signing.js';
import { errorFrom } from '../client/transport.js';
import { SemelError } from '../errors.js';
import { parseUrl } from '../http/url.js';
import type { FileResult, NetworkSettings } from '../protocol/fetch.js';
import type { JobInput, JobOptions } from '../protocol/jobs.js';
import type { LookupResult } from '../protocol/lookup.js';
import type { RangesResult } from '../protocol/ranges.js';
import { fieldsOf } from './headers.js';
import type * as Public from './options.js';

type Warn = (message: string) => void;

export async function fetchFile(
  { daemon, batch: shared }: Pick<FetchContext, 'daemon' | 'batch'>,
  url: string,
  options: Public.FetchOptions,
  warn: Warn,
): Promise<FileResult> {
  parseUrl(url);
  const { force = false, dryRun = false, trustServerNames } = options;
  const spec = { url, ...userSpec(options.checksum, options.mirrors) };
  const request = { ...(await sharedRequest(daemon, options, warn)), seed: seedPath(options.seed) };
  const sums =
    options.sums === undefined
      ? undefined
      : await Sums.read([options.sums], true, { daemon, request });
  const place = placeOf(options);
  // A slow stream or pipe would hold up the other files of a batch.
  const isFile =
    place.output === undefined || typedPlace(place.output, place.directory).type === 'file';
  const batch = isFile ? shared : undefined;
  const destinations = new Destinations({ ...place, force, dryRun, trustServerNames }, daemon);
  const progress = { total: 1, track: () => trackerOf(options) };
  const step = await fetchItem({ spec }, { daemon, batch, request, sums, destinations, progress });
  if ('items' in step) {
    throw new SemelError('usage', `the URL is a Metalink of ${step.items.length} files`, {
      hint: 'Give it to prefetch(), or read it with semel/metalink and fetch each file.',
    });
  }
  const { size, networkBytes, error } = step.result;
  if (error) throw errorFrom(error);
  if (!dryRun) options.onProgress?.({ size, heldBytes: size ?? 0, networkBytes });
  return step.result;
}

export async function prefetchFiles(
  daemon: DaemonClient,
  files: Iterable<string | URL | Public.PrefetchFile>,
  options: Public.PrefetchOptions,
  warn: Warn,
): Promise<Public.PrefetchResult> {
  const inputs = Array.from(files, inputOf);
  const request = { ...(await sharedRequest(daemon, options, warn)), pin: options.pin };
  const settings = { request, concurrency: options.jobs, include: [], exclude: [] };
  const job = newJobId();
  await submitJob(daemon, { job, label: 'a program', detached: false, options: settings }, inputs);
  // The daemon ends the job when its owner stops watching.
  const { state, totals } = await watchJob(
    daemon,
    { job, owner: true },
    ({ size, heldBytes, networkBytes }) => options.onProgress?.({ size, heldBytes, networkBytes }),
  );
  if (state === 'cancelled') throw cancellation(job);
  const results: FileResult[] = [];
  for await (const page of resultPages(daemon, job, { troubled: false })) results.push(...page);
  return { files: results, totals };
}

export async function lookUp(
  daemon: DaemonClient,
  target: string,
  { digest }: Public.LookupOptions,
  warn: Warn,
): Promise<LookupResult> {
  return daemon.call('/v1/lookup', {
    ...lookupRequest(target, digest),
    network: networkOf({}, warn),
  });
}

export async function fetchRanges(
  daemon: DaemonClient,
  { url, ranges }: { url: string; ranges: string[] },
  options: Public.RangesOptions,
  warn: Warn,
): Promise<RangesResult> {
  parseUrl(url);
  const { output, directory } = placeOf(options);
  if (output !== undefined && ranges.length === 0) {
    throw new SemelError('usage', 'an output needs a range', { hint: 'The whole file is 0-.' });
  }
  const network = networkOf(options, warn);
  const request = { url, ranges: splitRanges(ranges), refresh: options.refresh, network };
  const sink = output === undefined ? undefined : openOutput(typedPlace(output, directory), daemon);
  return requestRanges(daemon, request, trackerOf(options), sink);
}

async function sharedRequest(
  daemon: DaemonClient,
  options: Public.FileOptions & { signature?: string },
  warn: Warn,
): Promise<JobOptions['request']> {
  const request = {
    network: networkOf(options, warn),
    offline: options.offline,
    preferOffline: options.preferOffline,
    refresh: options.refresh,
    verify: options.verify,
    dryRun: options.dryRun,
    location: options.location,
    metalink: options.metalink,
    ignoreDigestHeaders: options.ignoreDigestHeaders,
  };
  return { ...request, ...(await readSigning(options, { daemon, request })) };
}

function networkOf(options: Public.RequestOptions, warn: Warn): NetworkSettings {
  return networkSettings({ ...options, headers: fieldsOf(options.headers) }, warn);
}

function inputOf(file: string | URL | Public.PrefetchFile): JobInput {
  const given: Public.PrefetchFile =
    typeof file === 'string' || file instanceof URL ? { url: file } : file;
  const url = String(given.url);
  parseUrl(url);
  return { type: 'file', spec: { url, ...userSpec(given.checksum, given.mirrors) } };
}

/** Unlike the command's -o, `output` may be in a directory that does not exist yet; it is created. */
function placeOf({ output, directory = '.' }: { output?: string | Writable; directory?: string }): {
  output?: string | Sink;
  directory: string;
} {
  if (typeof output !== 'string') return { output: output && streamSink(output), directory };
  const path = resolve(directory, output);
  return { output: path, directory: dirname(path) };
}

function trackerOf({ onProgress }: Public.RequestOptions): Tracker {
  let progress: Public.Progress = { size: null, heldBytes: 0, networkBytes: 0 };
  return {
    update({
      size = progress.size,
      heldBytes = progress.heldBytes,
      networkBytes = progress.networkBytes,
    }) {
      progress = { size, heldBytes, networkBytes };
      onProgress?.(progress);
    },
    end: () => undefined,
  };
}
