import { createHash } from 'node:crypto';
import type { Logger } from 'pino';
import { hasCode } from '../../errors.js';
import { parseCodings } from '../../formats/content-coding.js';
import type { Ecosystem, IndexPlace } from '../../formats/ecosystems/ecosystem.js';
import { ECOSYSTEMS } from '../../formats/ecosystems/ecosystems.js';
import { parseCacheControl } from '../../http/cache-control.js';
import { fieldValue, type ResponseHead } from '../../http/fields.js';
import { memoizeByObject } from '../../http/memo.js';
import { redactUrl, type HttpUrl } from '../../http/url.js';
import type { Cache } from '../cache/cache.js';
import { IndexTables, MAX_UNSTORED_BYTES, type Document } from '../claims/index-tables.js';
import { SeenIndexes, type Listing } from '../claims/seen-indexes.js';
import type { Answer, Consumer, Serve } from '../messages/answer.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import { NO_CLAIMS, withClaims } from '../transfer/expectation.js';
import type { Requester } from '../upstream/requester.js';
import type { Destination } from './destination.js';
import type { Exchange } from './exchange.js';
import { isOwnIndex } from './mounts/links.js';

/** Parsed indexes are shared by all ports, so a run reuses those of earlier runs. */
const tablesOf = memoizeByObject((cache: Cache) => new IndexTables(cache.store.blobs));

/** A client's request, with its destination and its upstream requester. */
export interface RoutedRequest {
  exchange: Exchange;
  destination: Destination;
  requester: Requester;
}

interface Found extends IndexPlace {
  ecosystem: Ecosystem;
  url: HttpUrl;
}

/** Notes the package indexes that pass through a port, and gives their hashes to the requests for their files. */
export class IndexClaims {
  readonly #cache: Cache;
  readonly #log: Logger;
  readonly #seen: SeenIndexes;

  constructor(cache: Cache, log: Logger) {
    this.#cache = cache;
    this.#log = log;
    this.#seen = new SeenIndexes(tablesOf(cache), this.logProblem);
  }

  readonly logProblem = (url: HttpUrl, problem: string): void =>
    this.#log.warn(`the index ${redactUrl(url.href)} is passed over, or a part of it: ${problem}`);

  around(serve: Serve, asked: RoutedRequest): Serve {
    const { destination } = asked;
    return (request, consume) => {
      const observe: typeof consume = (answer) => this.#observe(asked, request, answer, consume);
      const listing = this.#seen.listingOf({
        sources: destination.sources,
        mount: destination.mount?.path,
        viewerOf: (index) => viewerOf(asked, index),
        now: this.#cache.now(),
      });
      if (!listing) return serve(request, observe);
      return listing.then((found) => {
        if (!found) return serve(request, observe);
        const listed = this.#listed(request, destination.url, found);
        return found.isForeign ? serve(listed, consume) : serveClaimed(serve, listed, consume);
      });
    };
  }

  /** For an answer that never reaches the cache, such as that to a POST. */
  async passing(
    asked: RoutedRequest,
    head: ResponseHead,
    chunks: AsyncIterable<Buffer>,
    relay: (chunks: AsyncIterable<Buffer>) => Promise<void>,
  ): Promise<void> {
    const found = indexIn(asked, asked.destination.url, head);
    return found?.ecosystem.redirectOf
      ? this.#copy(asked, found, head, chunks, relay)
      : relay(chunks);
  }

  #listed(
    request: CacheRequest,
    url: HttpUrl,
    { digest, index, isForeign }: Listing,
  ): CacheRequest {
    const { ecosystem, root, owner } = index;
    const from = ecosystem.redirectOf?.(root, url, digest).from;
    // A file is private if its index needed a login, as it is behind a redirect that did.
    if (from || (owner !== undefined && !isForeign))
      this.#cache.recentRedirects.note(url, {
        referrer: from && { url: from, key: from.href },
        client: request.client,
        private: owner !== undefined,
        owner,
      });
    // A URL in a public index is no secret, unless it lies outside the index's root and has a query, which may be
    // a signature.
    const isPublished = owner === undefined && !(isForeign && url.target.includes('?'));
    const listed = isPublished ? { ...request, private: false } : request;
    if (isForeign) return { ...listed, foreignDigest: digest };
    const claim = { ...digest, author: 'repository' } as const;
    return { ...listed, expectation: withClaims(request.expectation ?? NO_CLAIMS, [claim]) };
  }

  #observe<T>(
    asked: RoutedRequest,
    request: CacheRequest,
    answer: Answer,
    consume: Consumer<T>,
  ): Promise<T> {
    if (answer.kind !== 'stored' && answer.kind !== 'relayed') return consume(answer);
    const { head, url = asked.destination.url } = answer;
    const found = request.ranges || request.policy.headOnly ? undefined : indexIn(asked, url, head);
    if (!found) return consume(answer);
    if (answer.kind === 'relayed')
      return this.#copy(asked, found, head, answer.chunks, (chunks) =>
        consume({ ...answer, chunks }),
      );
    const { body, authoritativeSource } = answer;
    const consumed = consume(answer);
    const sha256 = body.blob
      ? Promise.resolve(body.blob.sha256)
      : consumed.then(() => body.blob?.sha256);
    this.#add(asked, found, head, sha256, authoritativeSource !== undefined);
    return consumed;
  }

  #copy<T>(
    asked: RoutedRequest,
    found: Found,
    head: ResponseHead,
    chunks: AsyncIterable<Buffer>,
    consume: (chunks: AsyncIterable<Buffer>) => Promise<T>,
  ): Promise<T> {
    const { logProblem } = this;
    let sha256: string | undefined;
    const tables = tablesOf(this.#cache);
    async function* copying(): AsyncGenerator<Buffer> {
      let [copy, length]: [Buffer[] | undefined, number] = [[], 0];
      for await (const chunk of chunks) {
        if ((length += chunk.length) > MAX_UNSTORED_BYTES) copy = undefined;
        copy?.push(Buffer.from(chunk));
        yield chunk;
      }
      if (copy) sha256 = tables.keep(copy);
      else logProblem(found.url, `it may not be stored, and is over ${MAX_UNSTORED_BYTES} bytes`);
    }
    const consumed = consume(copying());
    const content = consumed.then(() => sha256);
    this.#add(asked, found, head, content, false);
    return consumed;
  }

  /** Registers an index before it has arrived, since the client may ask for a file as soon as it has the last byte. */
  #add(
    asked: RoutedRequest,
    found: Found,
    { fields }: ResponseHead,
    content: Promise<string | undefined>,
    isForAll: boolean,
  ): void {
    const { exchange, destination, requester } = asked;
    const { mount } = destination;
    const codings = parseCodings(fieldValue(fields, 'content-encoding'));
    const document = content.then(
      (sha256): Document | undefined => (sha256 === undefined ? undefined : { sha256, codings }),
      () => undefined,
    );
    const privacy = isForAll
      ? undefined
      : this.#cache.probe(destination.url, exchange.role.policy, requester);
    const isPrivate = privacy && (privacy.isPrivate || parseCacheControl(fields).has('private'));
    this.#seen.add({
      ...found,
      document,
      seenAt: this.#cache.now(),
      mount: mount?.path,
      speaksForMount: mount?.format !== undefined && isOwnIndex(mount, found),
      viewer: isForAll || exchange.role.hasOneUser ? undefined : viewerOf(asked, found),
      owner: isPrivate ? privacy.owner : undefined,
    });
  }
}

/** What kind of index a response is, if any. A mount with a format has only that kind. */
export function indexIn(
  { exchange, destination: { mount, isLink } }: Omit<RoutedRequest, 'requester'>,
  url: HttpUrl,
  { status, fields }: ResponseHead,
): Found | undefined {
  if (status !== 200 || isLink) return undefined;
  const hints = {
    accepted: fieldValue(exchange.fields, 'accept') ?? '',
    sent: fieldValue(fields, 'content-type') ?? '',
    isMounted: mount?.format !== undefined,
  };
  for (const ecosystem of ECOSYSTEMS) {
    const place =
      (mount?.format ?? ecosystem.name) === ecosystem.name && ecosystem.indexAt(url, hints);
    if (place) return { ...place, ecosystem, url };
  }
  return undefined;
}

/**
 * Identifies who may use an index that is not public: one client address with one login. Git LFS links
 * carry their own credentials, so there the address alone counts.
 */
function viewerOf({ exchange, requester }: RoutedRequest, { ecosystem, root }: Found): string {
  const login = ecosystem.redirectOf ? '' : requester.fingerprintAt(root);
  return createHash('sha256').update(`${exchange.client.address} ${login}`).digest('base64');
}

/** Serves a request that has a digest. Redirects are followed here, or the bytes could not be verified. */
export function serveClaimed<T>(
  serve: Serve,
  request: CacheRequest,
  consume: Consumer<T>,
): Promise<T> {
  return serve(withPolicy(request, { redirects: 'follow' }), consume).catch((error: unknown) => {
    // A redirect may lead to a server that only the client trusts, so the client is left to follow it.
    if (!hasCode(error, 'tls') || request.hasSent?.()) throw error;
    return serve(request, consume);
  });
}
