import type { Claim } from '../../formats/description.js';
import type { Fields } from '../../http/fields.js';
import type { StoredResponse } from '../../http/freshness.js';
import type { Storage } from '../../http/storability.js';
import type { HttpUrl } from '../../http/url.js';
import type { RepositoryFile, Statement } from '../claims/statement.js';
import type { Rule, Settings } from '../config/settings.js';
import type { CacheRequest } from '../messages/request.js';
import type { SharedBlob } from '../shared/bucket.js';
import type { UrlRecord } from '../shared/records.js';
import type { Entry } from '../store/index/entries.js';
import { NO_CLAIMS, withClaims, type Expectation } from '../transfer/expectation.js';
import type { Placement } from '../transfer/verifying/placement.js';
import type { Reply } from '../upstream/reply.js';
import type { Referral, Referrer } from './sharing/recent-redirects.js';
import { privacyAfterRedirect, privacyAtStart, type Privacy } from './visibility.js';

/** One try at a request, from one of its sources and along that source's redirects. */
export interface Attempt {
  readonly source: HttpUrl;
  readonly startedAt: number;
  /** Earlier attempts failed, so cached redirects and other requests' downloads are not trusted again. */
  readonly isRetry: boolean;
  /** Another source can be tried if this one fails. */
  readonly hasAlternative: boolean;
  /** The file has changed under earlier attempts again and again, so only a single response can bring it. */
  readonly keepsChanging: boolean;
  /** The cache locks that it has waited for. */
  readonly waitedFor: string[];
  /**
   * When the earliest holder of those locks began. A response received since then counts as fresh for
   * this attempt.
   */
  sharesAnswersSince: number;
  /** The entry to serve, stale, if the origin cannot be reached. */
  fallback: Entry | undefined;
  /** Set once a download brings its bytes. That decides what a failure means. */
  download: 'own' | 'own-with-mirrors' | 'unresumable' | 'joined' | undefined;
  /** The complete entries that this download has replaced. They are restored if it fails. */
  displaced: readonly Entry[];
}

/** What an attempt has learnt of the file so far, from the request, indexes, redirects and heads. */
export interface FileFacts {
  expectation: Expectation;
  /** A strong digest announced by this URL's server. Only such a claim may bind the URL's entry. */
  announced: Claim | undefined;
  /** No strong digest was known before the response that has the file. */
  isSelfClaimed: boolean;
  /**
   * Claims that the user's checksum outranks. They may find a blob, but the bytes are not checked
   * against them.
   */
  outranked: readonly Claim[];
  /** Blobs that turned out damaged or not to be the file, and the local copy once it has been tried. */
  rejected: readonly string[];
  name: string | undefined;
  /** The headers of the first redirect that was followed. */
  redirectFields: Fields | undefined;
  /** Other URLs of the same file. They are used together with this one only under a digest. */
  mirrors: readonly HttpUrl[];
  /** A Metalink that a header pointed to, and that has not been read yet. */
  metalink: HttpUrl | undefined;
  /** False from the first mirror on, since a mirror's own lists are not read (RFC 6249 §2). */
  readsMirrorLists: boolean;
  repository: RepositoryFile | undefined;
  shared: SharedFindings | undefined;
}

/** What the shared tier has answered. */
export interface SharedFindings {
  /** The lookups made so far, so that none is repeated. */
  asked: string[];
  /** It has the expected file. */
  blob?: SharedBlob;
  /** The record of the target's URL, until the origin has been asked to confirm it. */
  record?: UrlRecord;
  /** The response by which the origin confirmed a record, as a 200. */
  confirmed?: Received;
}

/** One URL on a request's way: the source that it starts at, or where a redirect has led. */
export interface Target extends Privacy {
  readonly request: CacheRequest;
  readonly attempt: Attempt;
  readonly file: FileFacts;
  readonly settings: Settings;
  readonly url: HttpUrl;
  readonly rule: Rule;
  readonly key: string;
  /** The requester's headers for this URL. */
  readonly fields: Fields;
  /** The key of the URL that was asked for or, failing that, of the source. */
  readonly requestKey: string;
  /** How many have been followed. */
  readonly redirects: number;
  /** Set if redirects led here, whether we followed them or the client did. */
  readonly referrer: Referrer | undefined;
}

/** A response from the target's URL, or from one of its mirrors. */
export interface Received {
  url: HttpUrl;
  head: StoredResponse;
  credentialed: boolean;
}

export function newAttempt(
  source: HttpUrl,
  startedAt: number,
  { isRetry = false, hasAlternative = false, keepsChanging = false } = {},
): Attempt {
  return {
    source,
    startedAt,
    isRetry,
    hasAlternative,
    keepsChanging,
    waitedFor: [],
    sharesAnswersSince: Infinity,
    fallback: undefined,
    download: undefined,
    displaced: [],
  };
}

/** `referral` says how the client came by the URL, if one of our answers sent it there. */
export function firstTarget(
  request: CacheRequest,
  attempt: Attempt,
  settings: Settings,
  referral?: Referral,
): Target {
  const url = attempt.source;
  const { requester, policy, sources, url: asked = url } = request;
  const fields = requester.fieldsFor(url);
  const { rule, key } = settings.keyOf(url, fields);
  // A URL without a query is not a signed one, so it is stored under its own key.
  const isOwnReferral = referral?.client === request.client && key.includes('?');
  const { isPrivate, isSigned, owner } = privacyAtStart(request, url, referral);
  const file: FileFacts = {
    expectation: expectationOf(request),
    announced: undefined,
    isSelfClaimed: false,
    outranked: [],
    rejected: [],
    name: request.name,
    redirectFields: undefined,
    mirrors: sources.length > 1 ? sources.filter((source) => source !== url) : [],
    metalink: undefined,
    readsMirrorLists: policy.mirrorLists !== 'ignore' && url === request.url,
    repository: undefined,
    shared: undefined,
  };
  return {
    request,
    attempt,
    file,
    settings,
    url,
    rule,
    key,
    fields,
    requestKey: asked === url ? key : settings.keyOf(asked, requester.fieldsFor(asked)).key,
    redirects: 0,
    referrer: isOwnReferral ? referral?.referrer : undefined,
    isPrivate,
    isSigned,
    owner,
  };
}

/** A .zsync that the user named supplies the digest that checks reused blocks, even if that is only a SHA-1. */
function expectationOf({
  expectation = NO_CLAIMS,
  foreignDigest,
  zsync,
}: CacheRequest): Expectation {
  const claimed = expectation.claims.length > 0 ? withClaims(expectation, []) : expectation;
  const hint = zsync === undefined ? foreignDigest : claimed.claims[0];
  return hint ? { ...claimed, hint } : claimed;
}

export function redirectedTo(url: HttpUrl, from: Target): Target {
  const { request, settings, requestKey, file } = from;
  const fields = request.requester.fieldsFor(url);
  const { rule, key } = settings.keyOf(url, fields);
  if (file.shared) file.shared.record = undefined;
  return {
    ...from,
    url,
    rule,
    key,
    fields,
    redirects: from.redirects + 1,
    referrer: request.url && { url: request.url, key: requestKey },
    ...privacyAfterRedirect(from, url),
  };
}

/**
 * Whether the request bypasses the cache. A client's HEAD for a digest does: it asks if this very
 * registry has the blob.
 */
export function isSentAsIs({ request: { policy }, file }: Target): boolean {
  if (policy.passThrough) return true;
  const isClientsHead =
    policy.headOnly === true && policy.unstorable === 'relay' && !policy.offline;
  return isClientsHead && file.expectation.claims.some(({ author }) => author === 'url');
}

export function isRedirected({ redirects, referrer }: Target): boolean {
  return redirects > 0 || referrer !== undefined;
}

/** How the origin is asked. Later forms are fallbacks, for servers that failed the one before. */
export interface RequestForm {
  /** `span` is one range over all that is wanted, and `verbatim` is a proxy client's own request. */
  breadth: 'missing' | 'span' | 'whole' | 'verbatim';
  /** Unset for the shortest way to write a range. `probe` asks for one byte, to learn the size. */
  rangeForm?: 'probe' | 'closed';
  /** What an earlier answer said. */
  size?: number;
  /** For a server that cannot answer a HEAD, or whose answer is a document that we need. */
  needsBody?: boolean;
  withoutMetalink?: boolean;
  /** What is held may not answer, or has turned out to be of no use. */
  ignoresHeld?: boolean;
  /** An older version may have most of the file, so only the start of what is missing is asked for. */
  mayReuse?: boolean;
  /** A HEAD that shows this size spares the body. */
  confirmsSize?: number;
}

/** One request to the origin. */
export interface OriginRequest {
  method: 'GET' | 'HEAD';
  /** Sent in addition to the requester's own headers. */
  fields: Fields;
  range: string | undefined;
  /** The entry that a 304 would confirm. */
  validates: Entry | undefined;
  /** Or else the shared tier's record that a 304 would confirm. */
  confirms: UrlRecord | undefined;
  form: RequestForm;
}

/** A response's head, with the request that it answers and what it says of the file. */
export interface OriginResponse extends Received {
  sent: OriginRequest;
  statement: Statement;
  reply: Reply;
}

/** A response whose body is the answer, with what has been worked out from its head. */
export interface Arrival extends OriginResponse {
  version: string;
  storage: Storage;
  placement: Placement;
}
