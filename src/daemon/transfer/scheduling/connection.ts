import { byteCount, intersect, type Span } from '../../../http/extents.js';
import type { SourceRecord } from '../sources/source-record.js';

/** After this long without a byte, another source may take over. */
const STALL_MS = 1500;
/** Bytes a second. */
const SLOW = 256 * 1024;
const MAX_CRAWL_BYTES = 64 * 1024;
/** A connection that was shortened hangs up this long before its new end, at the latest this many bytes before. */
const BRAKING = { seconds: 0.1, bytes: 128 * 1024 };
const MEMORY_MS = 2000;
/** The first bytes come in a burst that says little. */
const SHORTEST_SAMPLE_MS = 50;

/** One request to one source, for the bytes from `position` to `end`. Others may shorten it. */
export class Connection {
  speed: Speedometer;
  position: number;
  end: number;
  /** What it asked for with a Range header. */
  range: Span | undefined;
  /** The bytes that it has added. */
  gained = 0;
  firstByteAt: number | undefined;
  /** The server has a connection already, and this one is only for speed. */
  extra = false;
  #hangUpAt = Infinity;
  /** The time spent on the disk or a throttle, and when the latest such spell began. */
  #busyMs = 0;
  #arrivedAt = 0;
  #waitingSince: number | undefined = performance.now();
  readonly #stopper = new AbortController();

  /** `all` are the connections of the transfer, as they come and go. */
  constructor(
    readonly source: SourceRecord,
    { start, end }: Span,
    private readonly all: Iterable<Connection>,
  ) {
    this.speed = new Speedometer(source.rate);
    this.position = start;
    this.end = end;
  }

  get remaining(): Span {
    return { start: this.position, end: this.end };
  }

  get signal(): AbortSignal {
    return this.#stopper.signal;
  }

  get isStalled(): boolean {
    return (
      this.#waitingSince !== undefined &&
      performance.now() - this.#waitingSince > this.source.host.stretch(STALL_MS)
    );
  }

  /** It is the source that limits its speed, and not the disk or a throttle. */
  get waitsForSource(): boolean {
    const now = performance.now();
    const busyMs = this.#busyMs + (this.#waitingSince === undefined ? now - this.#arrivedAt : 0);
    return busyMs < (now - (this.firstByteAt ?? now)) / 2;
  }

  /** Whether a batch of this length is its last, because the server would send on past its end. */
  hangsUpAfter(bytes: number): boolean {
    return this.position + bytes >= this.#hangUpAt;
  }

  /** Records its speed as that of its source, once it has received bytes or stalled. */
  rateSource(): void {
    const { source, firstByteAt, isStalled } = this;
    if (firstByteAt === undefined && !isStalled) return;
    const hasRunAWhile = performance.now() - (firstByteAt ?? 0) > STALL_MS;
    // A short range is all round trip. Taken for the speed, it would have the next request split in vain.
    const isShortRange = this.end - this.position + this.gained <= MAX_CRAWL_BYTES;
    if (isShortRange && !hasRunAWhile) return;
    source.rate = this.speed.rate;
    source.wasSlow ||= isStalled || (hasRunAWhile && source.rate < SLOW && this.waitsForSource);
  }

  /** Seconds until it has reached `offset`. One that is just starting gets the benefit of the doubt. */
  secondsTo(offset: number): number {
    if (this.isStalled) return Infinity;
    return this.firstByteAt === undefined ? 0 : (offset - this.position) / this.speed.rate;
  }

  /** The bytes that it should bring within this time. */
  reachIn(seconds: number): Span {
    const reach = this.firstByteAt === undefined ? Infinity : Math.ceil(this.speed.rate * seconds);
    return { start: this.position, end: Math.min(this.end, this.position + reach) };
  }

  endAt(offset: number): void {
    this.end = Math.max(this.position, Math.min(this.end, offset));
    if (this.end === this.position) this.#stopper.abort();
  }

  /** Until the next `advance` it is the disk or a throttle that is waited for, not the source. */
  noteArrival(bytes: number): void {
    this.#waitingSince = undefined;
    this.#arrivedAt = performance.now();
    // The wait for a first answer says nothing of how fast the rest will come.
    if (this.firstByteAt === undefined && this.source.rate === undefined)
      this.speed = new Speedometer();
    this.speed.add(bytes);
    if (this.firstByteAt === undefined) this.#takeOver();
    this.firstByteAt ??= performance.now();
  }

  advance(bytes: number, gained: number): void {
    this.position += bytes;
    this.gained += gained;
    this.#waitingSince = performance.now();
    this.#busyMs += this.#waitingSince - this.#arrivedAt;
  }

  /** At its first bytes, a new connection takes its span over from any other that was heading for it. */
  #takeOver(): void {
    // A slow connection has moved on a little by the time that its replacement answers.
    const slack = Math.min(MAX_CRAWL_BYTES, byteCount([this.remaining]) / 16);
    for (const other of this.all) {
      if (other === this || intersect([other.remaining], [this.remaining]).length === 0) continue;
      const isAhead = other.position > this.position + slack;
      if (isAhead && !other.isStalled && !this.source.lacksRanges) this.endAt(other.position);
      else if (other.source === this.source) other.#brakeFor(this.position);
      else other.endAt(this.position);
    }
  }

  /**
   * Hangs up a little before the new end: bytes sent past it are fetched twice, while a gap costs
   * only a request.
   */
  #brakeFor(offset: number): void {
    this.endAt(offset);
    // With a long round trip, that request would cost more than it saves.
    if (this.source.host.roundTripMs > 1000 * BRAKING.seconds) return;
    this.#hangUpAt = this.end - Math.max(BRAKING.bytes, this.speed.rate * BRAKING.seconds);
  }
}

/** A connection's recent speed. Older samples fade, and silence counts. */
class Speedometer {
  #bytes = 0;
  #elapsed = 0;
  #updatedAt = performance.now();

  /** `earlier` is the source's last known speed, which stands in until there are bytes. */
  constructor(earlier?: number) {
    if (earlier === undefined) return;
    this.#elapsed = MEMORY_MS / 4;
    this.#bytes = (earlier * this.#elapsed) / 1000;
  }

  add(bytes: number): void {
    const now = performance.now();
    const fading = Math.exp((this.#updatedAt - now) / MEMORY_MS);
    this.#elapsed = this.#elapsed * fading + MEMORY_MS * (1 - fading);
    this.#bytes = this.#bytes * fading + bytes;
    this.#updatedAt = now;
  }

  /** Bytes a second. */
  get rate(): number {
    this.add(0);
    return (1000 * this.#bytes) / Math.max(this.#elapsed, SHORTEST_SAMPLE_MS);
  }
}
