import { asSemelError } from '../../errors.js';
import type { FileDescription } from '../../formats/description.js';
import type { FetchEvent, FetchRequest, FileResult, LeasedBlob } from '../../protocol/fetch.js';
import { blankResult, failed } from '../../protocol/files.js';
import type { DaemonClient } from '../client.js';
import { ReaderGone } from '../output/sink.js';
import type { Tracker } from '../progress.js';
import { ConnectionLost } from '../transport.js';

export type Found = Extract<FetchEvent, { type: 'found' }>;
export type Progress = Extract<FetchEvent, { type: 'progress' }>;

/** The file, or the several that its Metalink lists. */
export type FileAnswer = { result: FileResult } | { files: FileDescription[] };

/** What to do with a file as it comes. Throwing fails the file and hangs up. */
export interface Receiver {
  found?(found: Found): Promise<void> | void;
  progress?(progress: Progress): void;
  write?(bytes: Buffer): Promise<void> | void;
  /** The server, or offline the cache, has no such file. The result is a failure all the same. */
  missing?(): void;
  /** The daemon keeps the blob from eviction until this returns. */
  finish?(result: FileResult, blob: LeasedBlob | undefined): Promise<FileResult>;
}

/** One file, by a request of its own or in a batch. A failure is a result too, with its `error` set. */
export async function requestFile(
  daemon: Pick<DaemonClient, 'fetch'>,
  request: FetchRequest,
  tracker: Tracker,
  receiver: Receiver = {},
): Promise<FileAnswer> {
  let known = blankResult(request);
  let blob: LeasedBlob | undefined;
  let isDone = false;
  const finish = async (): Promise<FileAnswer> => ({
    result: (await receiver.finish?.(known, blob)) ?? known,
  });
  try {
    for await (const event of daemon.fetch(request)) {
      switch (event.type) {
        case 'started':
          tracker.update({});
          break;
        case 'found':
          known = { ...known, size: event.size, sha256: event.sha256 };
          tracker.update({ size: event.size, ...(event.name && { name: event.name }) });
          await receiver.found?.(event);
          break;
        case 'progress':
          known.networkBytes = event.networkBytes;
          tracker.update({ ...event, networkBytes: event.networkBytes + event.sharedBytes });
          receiver.progress?.(event);
          break;
        case 'data':
          await receiver.write?.(event.bytes);
          break;
        case 'blob':
          blob = event;
          break;
        case 'done':
          known = event.result;
          // The blob cannot be evicted until this loop is left. Any other answer ends by itself.
          if (blob) return await finish();
          isDone = true;
          break;
        case 'metalink':
          return { files: event.files };
        case 'error': {
          if (event.missing || event.error.code === 'not-cached') receiver.missing?.();
          const { error, networkBytes = known.networkBytes, sharedBytes = 0, sources = [] } = event;
          return { result: failed({ ...known, networkBytes, sharedBytes, sources }, error) };
        }
      }
    }
    if (!isDone) throw new ConnectionLost();
    return await finish();
  } catch (error) {
    if (error instanceof ReaderGone) throw error;
    return { result: failed(known, asSemelError(error).toJSON()) };
  }
}
