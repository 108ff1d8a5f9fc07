import { parseSize } from '../formats/units.js';
import { formatRangeSpec, parseRangeArgument } from '../http/ranges.js';
import type { RangesEvent, RangesRequest, RangesResult } from '../protocol/ranges.js';
import type { DaemonClient } from './client.js';
import { ConnectionLost } from './transport.js';
import type { Sink } from './output/sink.js';
import type { Tracker } from './progress.js';

/** One range each, from arguments such as `0-99`, `500-` and `bytes=0-99,-500`, and from `--last`. */
export function splitRanges(typed: string[], last?: string): string[] {
  const all = last === undefined ? typed : [...typed, `-${parseSize(last)}`];
  return all.flatMap(parseRangeArgument).map(formatRangeSpec);
}

/** Asks the daemon for the ranges, and writes them to `sink` if there is one. */
export async function requestRanges(
  daemon: DaemonClient,
  request: RangesRequest,
  tracker: Tracker,
  sink: Sink | undefined,
): Promise<RangesResult> {
  const deliver = sink ? 'stream' : 'none';
  try {
    for await (const event of daemon.successes<RangesEvent>('/v1/ranges', {
      ...request,
      deliver,
    })) {
      if (event.type === 'progress') tracker.update(event);
      if (event.type === 'data') await sink?.write(event.bytes);
      if (event.type !== 'done') continue;
      await sink?.commit();
      return event.result;
    }
    throw new ConnectionLost();
  } finally {
    await sink?.close();
  }
}
