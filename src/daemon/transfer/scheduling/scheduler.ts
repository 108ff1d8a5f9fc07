import {
  byteCount,
  covers,
  intersect,
  mergeNear,
  subtract,
  union,
  type Extents,
  type Span,
} from '../../../http/extents.js';
import { ranked } from '../sources/candidates.js';
import { SourcePool } from '../sources/source-pool.js';
import type { SourceRecord } from '../sources/source-record.js';
import type { Connection } from './connection.js';
import { Ramp } from './ramp.js';
import { nextShare, runnersOf } from './shares.js';

/** Fetching this little again is cheaper than the headers of one more request. */
const NEAR_GAP = 1024;
/** The time that a span this small takes is mostly the round trip. */
const SMALL_SPAN = 512 * 1024;
const TRIAL_SECONDS = 1;
/** To one server for one file, unless the user or a rule says otherwise. */
const CONNECTIONS = { forLargeFile: 4, forSmallSpans: 16 };

export interface Demand {
  /** For each waiter, the bytes that it still lacks. */
  lacks: readonly Extents[];
  /** The sources that may be used. */
  sources: readonly SourceRecord[];
  connections: readonly Connection[];
  /** False if nobody can read on before all is there. */
  isReadInOrder: boolean;
}

export interface Assignment {
  source: SourceRecord;
  span: Span;
  /** The server has a connection already, and this one is only for speed. */
  extra?: boolean;
}

/** Decides which source is asked for which bytes next. It does no I/O. */
export class Scheduler {
  readonly #ramp = new Ramp();

  constructor(private readonly pool: SourcePool) {}

  next(given: Demand): Assignment | undefined {
    for (const connection of given.connections) connection.rateSource();
    const demand = { ...given, sources: preferredOf(given.sources) };
    const ready = ranked(worthAsking(demand.sources), this.pool.bestRate);
    // One request at a time to a mirror (RFC 6249 §7), even if two waiters brought it.
    const idle = ready.filter((source) => connectionsTo(source, demand).length === 0);
    if (serverCount(demand.sources) > 1)
      return this.#toMirror(idle, demand) ?? toUnserved([...idle, ...ready], demand);

    const [source] = ready;
    const isOnlyServer = source && (source.isPreferred || serverCount(this.pool.all) === 1);
    if (!isOnlyServer || !source.takesRanges) return toUnserved(ready, demand);
    return this.#split(source, demand) ?? toUnserved(ready, demand) ?? scatter(source, demand);
  }

  #toMirror(idle: readonly SourceRecord[], demand: Demand): Assignment | undefined {
    const running = demand.connections.filter(({ isStalled }) => !isStalled);
    this.#ramp.consider(running, byteCount(union(...demand.lacks)));
    if (running.length >= this.#ramp.width) return undefined;
    for (const source of idle) {
      if (running.length > 0 && this.pool.isHopeless(source)) continue;
      const span = shareFor(source, demand);
      if (span) return { source, span };
    }
    return undefined;
  }

  /** One more connection to a server that holds each one back. */
  #split(source: SourceRecord, demand: Demand): Assignment | undefined {
    const own = connectionsTo(source, demand);
    const running = own.filter(({ isStalled }) => !isStalled);
    const limit = source.connectionLimit(CONNECTIONS.forLargeFile);
    const missingBytes = byteCount(union(...demand.lacks));
    this.#ramp.considerOneServer(running, { missingBytes, limit });
    const { width } = this.#ramp;
    // After a failure one request finds out whether the server is back.
    const isInDoubt = own.length > 0 && source.budget.failures > 0;
    const hasRoom = running.length < width && own.length < limit && source.hasFreeTurn;
    const share = width > 1 && hasRoom && !isInDoubt ? shareFor(source, demand) : undefined;
    const span = share && !this.#ramp.hasPaidOff ? trialFor(share, running) : share;
    return span && { source, span, extra: own.length > 0 };
  }
}

/** Every waiter has a connection working for it, so that a seek never queues behind a long read. */
function toUnserved(sources: readonly SourceRecord[], demand: Demand): Assignment | undefined {
  const taken = takenBy(demand);
  for (const lack of demand.lacks.filter((extents) => intersect(extents, taken).length === 0)) {
    for (const source of sources) {
      const spans = spansFor(source, lack);
      // The longest keeps the link busy while the connections for the others are made.
      const [span] = demand.isReadInOrder
        ? spans
        : spans.toSorted((a, b) => byteCount([b]) - byteCount([a]));
      if (span) return { source, span };
    }
  }
  return undefined;
}

/** Small spans are asked for side by side, and a large one as the last is ending, or each would cost a round trip. */
function scatter(source: SourceRecord, demand: Demand): Assignment | undefined {
  const limit = source.connectionLimit(CONNECTIONS.forSmallSpans);
  const own = connectionsTo(source, demand);
  const hasRoom = own.length < limit && source.hasFreeTurn;
  if (!hasRoom || !source.hasSentRange || source.budget.failures > 0) return undefined;
  const free = subtract(union(...demand.lacks), takenBy(demand));
  const areEnding = own.every(
    (one) =>
      one.firstByteAt !== undefined && one.secondsTo(one.end) < source.host.roundTripMs / 500,
  );
  const span = spansFor(source, free).find(
    ({ start, end }) => areEnding || end - start <= SMALL_SPAN,
  );
  return span && { source, span, extra: true };
}

function shareFor({ barred, rate }: SourceRecord, demand: Demand): Span | undefined {
  const missing = union(...demand.lacks);
  return nextShare({
    free: subtract(subtract(missing, takenBy(demand)), barred),
    missingBytes: byteCount(missing),
    runners: runnersOf(demand.connections).filter(
      ({ remaining }) => intersect([remaining], barred).length === 0,
    ),
    rate,
  });
}

/**
 * A connection that is cut short wastes what it has in flight. So one that may add nothing takes
 * from the end of another's work, where that waste delays no other bytes.
 */
function trialFor(share: Span, running: readonly Connection[]): Span {
  const other = running.find(({ remaining }) => covers([remaining], [share]));
  if (!other || other.end === Infinity) return share;
  const length = Math.min(byteCount([share]), Math.ceil(other.speed.rate * TRIAL_SECONDS));
  return { start: other.end - length, end: other.end };
}

function spansFor({ barred }: SourceRecord, lack: Extents): Extents {
  return mergeNear(subtract(lack, barred), barred.length > 0 ? 0 : NEAR_GAP);
}

function takenBy({ connections }: Demand): Extents {
  return union(connections.map(({ remaining }) => remaining));
}

function connectionsTo({ server }: SourceRecord, { connections }: Demand): Connection[] {
  return connections.filter(({ source }) => source.server === server);
}

function serverCount(sources: readonly SourceRecord[]): number {
  return new Set(sources.map(({ server }) => server)).size;
}

/** A preferred source has the file to itself until it fails, stalls or crawls. */
function preferredOf(sources: readonly SourceRecord[]): readonly SourceRecord[] {
  const preferred = sources.filter(({ isPreferred }) => isPreferred);
  return preferred.length > 0 ? preferred : sources;
}

/**
 * A source without ranges would send the held bytes again, so it is used only if no other is likely
 * to deliver.
 */
function worthAsking(sources: readonly SourceRecord[]): SourceRecord[] {
  const rangesOnly = SourcePool.promisesRanges(sources);
  return sources.filter(({ isReady, isLastResort }) => isReady && !(rangesOnly && isLastResort));
}
