import type { Claim } from '../../formats/description.js';
import type { Fields } from '../../http/fields.js';
import type { StoredResponse } from '../../http/freshness.js';
import type { HttpUrl } from '../../http/url.js';
import type { RepositoryFile } from '../claims/claim-source.js';
import type { Rule, Settings } from '../config/settings.js';
import type { CacheRequest } from '../messages/request.js';
import type { SharedBlob } from '../shared/bucket.js';
import type { UrlRecord } from '../shared/records.js';
import type { Entry } from '../store/index/entries.js';
import { withClaims, type Expectation } from '../transfer/expectation.js';
import type { Referral, Referrer } from './sharing/recent-redirects.js';
import { privacyAfterRedirect, privacyAtStart, type Privacy } from './visibility.js';

/** One try at a request, from one of its sources. */
export interface Attempt {
  start: HttpUrl;
  startedAt: number;
  settings: Settings;
  /** Earlier attempts failed: cached redirects and other people's transfers are not trusted again. */
  isRetry: boolean;
  /** Another source can be tried if this one fails. */
  hasAlternative: boolean;
  /** The file has changed under earlier attempts again and again, so only a single response can bring it. */
  keepsChanging?: boolean;
}

/** Where an attempt stands. It never changes: each step of the flow returns the next. */
export type Hop = Readonly<Position & Privacy & FileFacts & Progress>;

interface Position {
  request: CacheRequest;
  attempt: Attempt;
  url: HttpUrl;
  rule: Rule;
  key: string;
  /** The requester's headers for this URL. */
  fields: Fields;
  /** The key of the URL that was asked for or, failing that, of the source. */
  requestKey: string;
  /** How many we have followed. */
  redirects: number;
  /** The headers of the first of them. */
  redirectFields: Fields | undefined;
  /** Set if redirects led here, whether we followed them or the client did. */
  referrer: Referrer | undefined;
}

/** What has been learnt of the file so far. */
interface FileFacts {
  expectation: Expectation;
  /** The strong claim, if any, that the URL's own side made. Only such a claim may bind its entry. */
  announced: Claim | undefined;
  /** The response that has the file was the first to name a strong digest of it. */
  isSelfClaimed: boolean;
  /** Claims that the user's checksum outranks. They may find a blob, but the bytes are not held to them. */
  outranked: readonly Claim[];
  name: string | undefined;
  /** Other URLs of the same file. They are used together with this one only under a digest. */
  mirrors: readonly HttpUrl[];
  /** A Metalink that a header pointed to, and that has not been read yet. */
  metalink: HttpUrl | undefined;
  /** Whether the next server is still the URL's own side. A mirror's lists are not read (RFC 6249 §2). */
  readsMirrorLists: boolean;
  repository: RepositoryFile | undefined;
  shared: SharedFindings;
  warnings: readonly string[];
}

/** What the shared tier has answered. */
export interface SharedFindings {
  /** No question is put twice. */
  asked: readonly string[];
  /** It has the expected file. */
  blob?: SharedBlob;
  /** Of the hop's URL, until the origin has been asked about it. */
  record?: UrlRecord;
  /** The response by which the origin confirmed a record, as a 200. */
  confirmed?: Received;
}

/** A response from the hop's URL, or from one of its mirrors. */
export interface Received {
  url: HttpUrl;
  head: StoredResponse;
  credentialed: boolean;
}

/** What has been tried, so that no step is taken twice. */
interface Progress {
  /** Names of cache locks, and `LINK`. What another request was told meanwhile is as good as our own answer. */
  waitedFor: readonly string[];
  /** Blobs that turned out damaged or not to be the expected file, and the local copy. */
  unusable: readonly string[];
  /** Set once this URL's answer has been of no use. */
  asking: Asking | undefined;
  /** The entry that this URL has just confirmed with a 304. */
  validated: Entry | undefined;
  /** The version with which this URL has just answered this very request. */
  answeredWith: string | undefined;
  /** The entry to serve, stale, if the origin cannot be reached. */
  fallback: Entry | undefined;
  /** How its bytes are coming, once they are. That decides what a failure means. */
  transfer: 'own' | 'own-with-mirrors' | 'unresumable' | 'joined' | undefined;
  /** Entries with a blob whose place its download has taken. */
  displaced: readonly Entry[];
}

/** How the origin is asked. Each value is for servers that failed the one before it. */
export interface Asking {
  /** `span` is one range over all that is wanted, and `verbatim` is a proxy client's own request. */
  breadth: 'missing' | 'span' | 'whole' | 'verbatim';
  /** Unset for the shortest way to write a range. `probe` asks for one byte, to learn the size. */
  rangeForm?: 'probe' | 'closed';
  /** What an earlier answer said. */
  size?: number;
  /** For a server that cannot answer a HEAD, or whose answer is a document that we need. */
  needsBody?: boolean;
  withoutMetalink?: boolean;
  /** A HEAD that shows this size spares the body. */
  confirmsSize?: number;
}

/** `referral` says how the client came by the URL, if one of our answers sent it there. */
export function firstHop(request: CacheRequest, attempt: Attempt, referral?: Referral): Hop {
  const { start: url, settings } = attempt;
  const { requester, expectation, policy, url: asked = url } = request;
  const fields = requester.fieldsFor(url);
  const { rule, key } = settings.keyOf(url, fields);
  // Without a query a URL is no signed one, and its own key serves.
  const isOwnReferral = referral?.client === request.client && key.includes('?');
  const { isPrivate, isSigned, owner } = privacyAtStart(request, url, referral);
  return {
    request,
    attempt,
    url,
    rule,
    key,
    fields,
    requestKey: asked === url ? key : settings.keyOf(asked, requester.fieldsFor(asked)).key,
    redirects: 0,
    redirectFields: undefined,
    referrer: isOwnReferral ? referral?.referrer : undefined,
    isPrivate,
    isSigned,
    owner,
    expectation: expectation
      ? withClaims({ ...expectation, claims: [] }, expectation.claims)
      : { claims: [] },
    announced: undefined,
    isSelfClaimed: false,
    outranked: [],
    name: request.name,
    mirrors: request.sources.filter((source) => source !== url),
    metalink: undefined,
    readsMirrorLists: policy.mirrorLists !== 'ignore' && url === request.url,
    repository: undefined,
    shared: { asked: [] },
    warnings: [],
    waitedFor: [],
    unusable: [],
    asking: undefined,
    validated: undefined,
    answeredWith: undefined,
    fallback: undefined,
    transfer: undefined,
    displaced: [],
  };
}

/** The hop at the target of a redirect. */
export function nextHop(hop: Hop, url: HttpUrl): Hop {
  const { request, attempt, requestKey } = hop;
  const fields = request.requester.fieldsFor(url);
  const { rule, key } = attempt.settings.keyOf(url, fields);
  return {
    ...hop,
    url,
    rule,
    key,
    fields,
    redirects: hop.redirects + 1,
    shared: { ...hop.shared, record: undefined },
    referrer: request.url && { url: request.url, key: requestKey },
    ...privacyAfterRedirect(hop, url),
    asking: undefined,
    validated: undefined,
    answeredWith: undefined,
  };
}

export function isRedirected({ redirects, referrer }: Hop): boolean {
  return redirects > 0 || referrer !== undefined;
}

export function withWarning(hop: Hop, warning: string): Hop {
  return { ...hop, warnings: [...hop.warnings, warning] };
}
