import type { SemelError } from '../../../errors.js';
import type { Extents, Span } from '../../../http/extents.js';
import { pathOf, type HttpUrl } from '../../../http/url.js';
import { strongValidator } from '../../../http/validators.js';
import { SourceFailure } from '../../upstream/failure.js';
import type { Host, Hosts } from '../../upstream/hosts.js';
import type { Reply } from '../../upstream/reply.js';
import type { Expectation } from '../expectation.js';
import type { Retry } from '../statistics.js';
import type { ByteSource, Opened } from './byte-source.js';
import { RetryBudget } from './retry-budget.js';

const EXTRA_TIMEOUT_MS = 10_000;

interface OpenOptions {
  expectation: Expectation;
  /** Servers that must not be asked, and why. */
  banned: ReadonlyMap<string, Error>;
  signal: AbortSignal;
  /** The request is only for speed. */
  extra: boolean;
}

/** What one transfer has learnt of one source. */
export class SourceRecord {
  readonly described: ByteSource;
  readonly budget: RetryBudget;
  /** Bytes a second, once measured. */
  rate: number | undefined;
  /** One of its connections has stalled or crawled. */
  wasSlow = false;
  /** It answers a Range with the whole file, or with an error. */
  lacksRanges = false;
  /** It refuses a Range that has no last byte. */
  needsClosedRanges = false;
  hasSentBytes = false;
  /** It has answered a Range with a range. */
  hasSentRange = false;
  /** Its last response was of a file that could be asked for in parts. */
  splittable = false;
  /** It has a file of another size than the partial's. One of the two is wrong. */
  setAside = false;
  /** The size that it gives the file, once it has said or shown it. */
  statedSize: number | undefined;
  /** The pieces that it got wrong. */
  barred: Extents = [];
  /** How often it has sent a web page in place of the file. */
  webPages = 0;
  lastFailure: Error | undefined;
  /** The end of its redirects, which is asked directly for as long as that works. */
  target: HttpUrl | undefined;
  /** The last that was accepted. */
  lastReply: Pick<Reply, 'url' | 'head'> | undefined;
  #lastAsked: HttpUrl;
  #connectionsAllowed = Infinity;

  constructor(
    source: ByteSource,
    private readonly hosts: Hosts,
  ) {
    this.described = source;
    this.budget = new RetryBudget(source.retry.retries);
    this.target = source.target;
    this.hasSentRange = this.splittable = source.offersRanges ?? false;
    this.#lastAsked = source.target ?? source.url;
  }

  /** Who really sends the bytes. */
  get server(): string {
    return this.described.name ?? serverName(this.described.url, this.#lastAsked);
  }

  get isRedirected(): boolean {
    return this.#lastAsked.href !== this.described.url.href;
  }

  get isReady(): boolean {
    return performance.now() >= this.budget.readyAt && !this.host.isPaused;
  }

  get isPreferred(): boolean {
    return this.described.preferred && !this.lastFailure && !this.wasSlow;
  }

  get isLastResort(): boolean {
    return this.lacksRanges || this.host.ignoresRanges;
  }

  /** Whether it may be asked for several spans at once. */
  get takesRanges(): boolean {
    const hasOneVersion = !this.described.overlaps && !this.host.variesValidators;
    return this.splittable && !this.isLastResort && hasOneVersion;
  }

  get hasFreeTurn(): boolean {
    return this.host.hasFreeTurn();
  }

  connectionLimit(usual: number): number {
    return Math.min(this.described.connections ?? usual, this.#connectionsAllowed);
  }

  /** It turned a connection away while it had this many. */
  noteRefusal(connections: number, failure: SemelError): void {
    this.#connectionsAllowed = connections;
    this.host.variesValidators ||= failure.code === 'changed';
  }

  aimAt(url: HttpUrl): void {
    this.target = this.#lastAsked = url;
  }

  noteRanges(honoured: boolean): void {
    this.lacksRanges = this.host.ignoresRanges = !honoured;
    this.hasSentRange = honoured;
  }

  async open(span: Span | undefined, options: OpenOptions): Promise<Opened> {
    const { expectation, banned, signal, extra } = options;
    const turnTo = (url: HttpUrl): void => {
      this.#lastAsked = url;
      const verdict = banned.get(this.server);
      if (verdict) throw verdict;
    };
    const url = this.target ?? this.described.url;
    turnTo(url);
    // Under a digest a new validator is no reason to start again: the hash will tell.
    const earlier = expectation.claims.length === 0 ? this.lastReply : undefined;
    const ifRange = earlier && strongValidator(earlier.head.fields);
    const timeoutMs = extra ? EXTRA_TIMEOUT_MS : undefined;
    const request = { url, span, ifRange, expectation, signal, timeoutMs, onRedirect: turnTo };
    return this.described.open(request);
  }

  fail(failure: Error): void {
    this.lastFailure = failure;
    // One cut is no reason to leave a mirror. Anything else may be an expired signature.
    const isCut = failure instanceof SourceFailure && failure.code === 'network';
    if (!isCut || this.budget.failures > 0) this.target = undefined;
    this.budget.charge(failure, this.isRedirected);
    const isUnreachable = isCut && !this.lastReply && !this.isRedirected;
    if (isUnreachable && !this.described.retry.retriesUnreachable) this.budget.spend();
  }

  get host(): Host {
    return this.hosts.of(this.#lastAsked.origin);
  }
}

/** The retry that is due first. */
export function nextRetryOf(sources: readonly SourceRecord[]): Retry | undefined {
  const retries = sources.flatMap(({ lastFailure, budget }) =>
    lastFailure ? { reason: lastFailure.message, count: budget.failures, at: budget.readyAt } : [],
  );
  return retries.sort((a, b) => a.at - b.at)[0];
}

/** After a redirect, the target without its query, which may be a signature. */
export function serverName(asked: HttpUrl, answered: HttpUrl): string {
  return answered.href === asked.href ? asked.href : answered.origin + pathOf(answered);
}
