import { asSemelError, SemelError } from '../../errors.js';
import { visiblePath } from '../../formats/file-name.js';
import { isZsyncName, withoutZsyncSuffix } from '../../formats/zsync.js';
import { parseUrl, pathOf } from '../../http/url.js';
import type { FetchRequest, FileResult, FileSpec } from '../../protocol/fetch.js';
import {
  blankResult,
  failed,
  plannedSources,
  provisionalName,
  requestFor,
} from '../../protocol/files.js';
import type { LookupResult } from '../../protocol/lookup.js';
import type { Step } from '../batch.js';
import type { DaemonClient } from '../client.js';
import { ReaderGone } from '../output/sink.js';
import type { Tracker, Trackers } from '../progress.js';
import type { Destination, Destinations, OutputOptions } from './destination.js';
import { describedItem, lackOfMirrors, type Item } from './items.js';
import { requestFile, type FileAnswer } from './request-file.js';
import type { Sums } from './sums.js';

/** What the items of one batch share. */
export interface FetchContext {
  daemon: DaemonClient;
  /** Without one, each file is a request of its own. */
  batch?: Pick<DaemonClient, 'fetch'>;
  progress: Trackers;
  request: Omit<FetchRequest, keyof FileSpec>;
  destinations: Destinations;
  /** With it, a file that is not listed fails. */
  sums?: Sums;
}

export async function fetchItem(
  item: Item,
  context: FetchContext,
): Promise<Step<Item, FileResult> & { milliseconds: number }> {
  const { spec, error } = item;
  const tracked = context.progress.track(error ? '' : provisionalName(spec));
  let startedAt: number | undefined;
  const tracker: Tracker = {
    update(change) {
      startedAt ??= performance.now();
      tracked.update(change);
    },
    end: () => tracked.end(),
  };
  const milliseconds = (): number => (startedAt === undefined ? 0 : performance.now() - startedAt);
  let destination: Destination | undefined;
  const placed = (result: FileResult): FileResult => {
    const name = destination?.name ?? result.name ?? spec.name ?? null;
    const path = destination?.path ?? null;
    return { ...result, name, path: result.error ? null : path };
  };
  try {
    if (error) throw error;
    destination = context.destinations.of(
      context.request.metalink === false ? item : namedForFile(item),
    );
    const answer = await deliver(item, destination, tracker, context);
    if ('result' in answer)
      return { result: placed(explainFailure(item, answer.result)), milliseconds: milliseconds() };
    assertOneFile(answer.files.length, spec, context.destinations.options);
    context.progress.total += answer.files.length;
    return {
      items: answer.files.map((file) => ({
        ...describedItem({ ...file, name: visiblePath(file.name) }),
        directory: item.directory,
      })),
      milliseconds: milliseconds(),
    };
  } catch (thrown) {
    if (thrown instanceof ReaderGone) throw thrown;
    return {
      result: placed(failed(blankResult(spec), asSemelError(thrown).toJSON())),
      milliseconds: milliseconds(),
    };
  } finally {
    tracker.end();
    await destination?.close();
  }
}

/** Whoever types the URL of `disk.iso.zsync` has typed the name `disk.iso`. */
function namedForFile(item: Item): Item {
  const { url } = item.spec;
  if (!url?.includes('.zsync') || !isZsyncName(pathOf(parseUrl(url)))) return item;
  return { ...item, spec: { ...item.spec, url: withoutZsyncSuffix(url) } };
}

async function deliver(
  item: Item,
  destination: Destination,
  tracker: Tracker,
  { daemon, batch, request: shared, sums }: FetchContext,
): Promise<FileAnswer> {
  let spec = sums?.applyTo(item.spec, destination.name);
  if (sums && !spec) {
    // The list may know it by a name that only the server can tell.
    const dryRun = { ...requestFor(shared, item.spec, item.headers), dryRun: true };
    const answer = await requestFile(batch ?? daemon, dryRun, tracker, {
      found: (found) => destination.found?.(found),
    });
    if ('files' in answer || answer.result.error) return answer;
    spec = sums.applyTo(item.spec, destination.name);
    if (!spec) throw sums.notListed(destination.name ?? provisionalName(item.spec));
  }
  spec ??= item.spec;
  const lastVersion = async (url: string): Promise<string | null> =>
    (await daemon.call<LookupResult>('/v1/lookup', { url })).sha256;
  const request = {
    ...requestFor(shared, spec, item.headers),
    ...(await destination.prepare(lastVersion)),
  };
  if (request.dryRun && spec.url === undefined) return { result: plan(item, request) };
  return requestFile(batch ?? daemon, request, tracker, destination);
}

/** `-o`, `--checksum` and `--mirror` speak of a single file. */
export function assertOneFile(count: number, given: FileSpec, output?: OutputOptions): void {
  const flag =
    (output?.output !== undefined && '-o') ||
    (given.userMirrors?.length && '--mirror') ||
    (given.claims?.length && '--checksum');
  if (count <= 1 || !flag) return;
  throw new SemelError('usage', `${flag} is for one file, but there are ${count}`, {
    hint: flag === '-o' ? 'Choose a directory with -d instead.' : 'Fetch that file by itself.',
  });
}

/** A Metalink says all that a dry run wants to know. */
function plan(item: Item, { location }: FetchRequest): FileResult {
  const lack = lackOfMirrors(item);
  return {
    ...blankResult(item.spec),
    reason: 'listed in the Metalink',
    sources: plannedSources(item.spec, location),
    warnings: lack ? [lack.message] : [],
  };
}

/** The daemon is asked even without a mirror, since it may hold the digest; it cannot say why there is none. */
function explainFailure(item: Item, result: FileResult): FileResult {
  const lack = result.error?.code === 'no-source' && lackOfMirrors(item);
  return lack ? failed(result, lack.toJSON()) : result;
}
