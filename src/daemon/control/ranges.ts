import type { Logger } from 'pino';
import * as v from 'valibot';
import { formatSize } from '../../formats/units.js';
import { byteCount, intersect, type Extents, type Span } from '../../http/extents.js';
import { parseRangeArgument, type RangeSpec } from '../../http/ranges.js';
import { parseUrl, redactUrl } from '../../http/url.js';
import type { CacheStatus } from '../../protocol/fetch.js';
import type { RangesEvent, RangesRequest, RangesResult } from '../../protocol/ranges.js';
import type { Cache } from '../cache/cache.js';
import { fileRequest } from '../cache/file-request.js';
import { RangeNotSatisfiable } from '../cache/wanted.js';
import { statusOf, type Stored } from '../messages/answer.js';
import { withPolicy } from '../messages/request.js';
import type { EventWriter } from './event-writer.js';
import { showKey } from './lookup.js';
import { withProgress } from './progress.js';
import { eventRoute, type Route } from './route.js';
import { flag, networkSchema, text } from './schemas.js';

const schema = v.object({
  url: v.string(),
  ranges: v.array(v.string()),
  ims: text,
  refresh: flag,
  network: v.optional(networkSchema),
  deliver: v.optional(v.picklist(['none', 'stream'])),
});

export function rangesRoute(cache: Cache, log: Logger): Route {
  return eventRoute<RangesRequest, RangesEvent>(
    '/v1/ranges',
    schema,
    async (asked, events, signal) => {
      const result =
        asked.ranges.length > 0
          ? await fetchRanges(cache, asked, events, signal)
          : await mapOf(cache, asked.url);
      const [first] = result.ranges;
      if (first)
        log.info(
          { url: redactUrl(asked.url), status: first.status, networkBytes: result.networkBytes },
          first.reason,
        );
      await events.send({ type: 'done', result });
    },
  );
}

async function mapOf(cache: Cache, url: string): Promise<RangesResult> {
  const { size, sha256, held } = await cache.inspect(parseUrl(url));
  return {
    size: size ?? null,
    complete: sha256 !== undefined,
    held: pairsOf(held),
    networkBytes: 0,
    sharedBytes: 0,
    ranges: [],
    warnings: [],
  };
}

function fetchRanges(
  cache: Cache,
  { url, ims, refresh, network = {}, deliver, ...asked }: RangesRequest,
  events: EventWriter<RangesEvent>,
  signal: AbortSignal,
): Promise<RangesResult> {
  const ranges = asked.ranges.flatMap(parseRangeArgument);
  const headers = [...(network.headers ?? []), ...(ims ? [['X-CRR-IMS', ims] as const] : [])];
  const whole = fileRequest(
    { url, refresh, network: { ...network, headers }, metalink: false },
    signal,
  );
  const { statistics } = whole;
  let hasSent = false;
  // A reader of many ranges must not ask for a missing file once for each.
  const request = withPolicy({ ...whole, ranges, hasSent: () => hasSent }, { cachesErrors: true });
  return cache.serve(request, async (answer) => {
    if (answer.kind !== 'stored') throw new Error('ranges are always answered from the store');
    const { body } = answer;
    const spans = satisfiable(answer, ranges);
    await withProgress(answer, statistics, events, async () => {
      // Several ranges take several requests, and any of them may find that the file has changed.
      if (spans.length > 1) await body.settled();
      for (const span of deliver === 'stream' ? spans : []) {
        for await (const chunk of body.read(span)) {
          hasSent = true;
          await events.sendData(chunk);
          signal.throwIfAborted();
          statistics.deliveredBytes += chunk.length;
        }
      }
      await body.settled();
    });
    const { networkBytes, sharedBytes } = statistics;
    const described = spans.map((span) => describe(answer, span, networkBytes));
    return {
      size: body.size ?? null,
      complete: body.blob !== undefined,
      held: pairsOf(body.held),
      networkBytes,
      sharedBytes,
      ranges: described,
      warnings: [...statistics.warnings],
    };
  });
}

function satisfiable({ spans = [], body }: Stored, ranges: RangeSpec[]): Span[] {
  const beyond = ranges.filter((_, index) => !spans[index]);
  if (beyond.length > 0) throw new RangeNotSatisfiable(beyond, body.size ?? 0);
  return spans.flatMap((span) => span ?? []);
}

function describe(
  answer: Stored,
  span: Span,
  networkBytes: number,
): RangesResult['ranges'][number] {
  const [first, last] = [span.start, span.end - 1];
  const key = `${showKey(answer.key)}-bytes=${first}-${last}`;
  return { first, last, key, ...outcomeOf(answer, span, networkBytes) };
}

/** The answer's own reason speaks of the whole file, of which this range may have had all or nothing. */
function outcomeOf(
  { basis, reason, heldBefore }: Stored,
  span: Span,
  networkBytes: number,
): { status: CacheStatus; reason: string } {
  const status = statusOf(basis, networkBytes);
  if (status !== 'downloaded' || basis === 'downloaded') return { status, reason };
  const held = byteCount(intersect(heldBefore, [span]));
  if (held === span.end - span.start) return { status: 'hit', reason: 'these bytes were cached' };
  if (basis !== 'resumed') return { status, reason };
  return {
    status,
    reason: held > 0 ? `${formatSize(held)} of these bytes were cached` : 'not in the cache',
  };
}

function pairsOf(extents: Extents): RangesResult['held'] {
  return extents.map(({ start, end }) => [start, end - 1]);
}
