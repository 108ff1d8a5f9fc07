import { SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';
import { parseSize } from '../formats/units.js';
import type { RangesEvent, RangesRequest, RangesResult } from '../protocol/ranges.js';
import type { DaemonClient } from './client/client.js';
import { ConnectionLost, errorFrom } from './client/transport.js';
import type { Sink } from './output/sink.js';
import type { Tracker } from './progress.js';

/** One range each, from arguments such as `0-99`, `500-` and `bytes=0-99,-500`, and from `--last`. */
export function splitRanges(typed: string[], last: string | undefined): string[] {
  const ranges = typed.flatMap((text) => text.replace(/^\s*bytes\s*=/i, '').split(','));
  if (last !== undefined) ranges.push(`-${parseSize(last)}`);
  return ranges.map((range) => checked(range.trim()));
}

/** One conversation with `/v1/ranges`. */
export async function requestRanges(
  daemon: DaemonClient,
  request: RangesRequest,
  tracker: Tracker,
  sink: Sink | undefined,
): Promise<RangesResult> {
  const deliver = sink ? 'stream' : 'none';
  try {
    for await (const event of daemon.events<RangesEvent>('/v1/ranges', { ...request, deliver })) {
      if (event.type === 'progress') tracker.update(event);
      if (event.type === 'data') await sink?.write(event.bytes);
      if (event.type === 'error') throw errorFrom(event.error);
      if (event.type !== 'done') continue;
      await sink?.commit();
      return event.result;
    }
    throw new ConnectionLost();
  } finally {
    await sink?.close();
  }
}

function checked(range: string): string {
  const [, first = '', last = ''] = /^(\d*)-(\d*)$/.exec(range) ?? [];
  const problem =
    (first + last === '' && 'it is not FIRST-LAST, FIRST- or -LENGTH') ||
    (![first, last].map(Number).every(Number.isSafeInteger) && 'a number is too large') ||
    (first !== '' && last !== '' && Number(last) < Number(first) && 'it ends before it starts') ||
    (first === '' && Number(last) === 0 && 'it is empty');
  if (!problem) return range;
  throw new SemelError('bad-range', `${quoted(range)} is not a byte range: ${problem}`, {
    hint: 'Write 0-99 for the first hundred bytes, 500- for the rest, or --last 64k for the end.',
  });
}
