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

/** One run's reading of an index serves the next. */
const tablesOf = memoizeByObject((cache: Cache) => new IndexTables(cache.store.blobs));

/** A client's request, and who speaks for it upstream. */
export interface Asking {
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

  around(serve: Serve, asking: Asking): Serve {
    const { destination } = asking;
    return (request, consume) => {
      const observe: typeof consume = (answer) => this.#observe(asking, request, answer, consume);
      const listing = this.#seen.listingOf({
        sources: destination.sources,
        mount: destination.mount?.path,
        viewerOf: (index) => viewerOf(asking, index),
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
    asking: Asking,
    head: ResponseHead,
    chunks: AsyncIterable<Buffer>,
    relay: (chunks: AsyncIterable<Buffer>) => Promise<void>,
  ): Promise<void> {
    const found = indexIn(asking, asking.destination.url, head);
    return found?.ecosystem.redirectOf
      ? this.#copy(asking, found, head, chunks, relay)
      : relay(chunks);
  }

  #listed(
    request: CacheRequest,
    url: HttpUrl,
    { digest, index, isForeign }: Listing,
  ): CacheRequest {
    const { ecosystem, root, owner } = index;
    const from = ecosystem.redirectOf?.(root, url, digest).from;
    // What a login led to is private, as it is behind a redirect.
    if (from || (owner !== undefined && !isForeign))
      this.#cache.recentRedirects.note(url, {
        referrer: from && { url: from, key: from.href },
        client: request.client,
        private: owner !== undefined,
        owner,
      });
    // Nothing in a URL is a secret if anyone can read it in an index. A signature is not the index's own.
    const isPublished = owner === undefined && !(isForeign && url.target.includes('?'));
    const listed = isPublished ? { ...request, private: false } : request;
    if (isForeign) return { ...listed, foreignDigest: digest };
    const claim = { ...digest, author: 'repository' } as const;
    return { ...listed, expectation: withClaims(request.expectation ?? NO_CLAIMS, [claim]) };
  }

  #observe<T>(
    asking: Asking,
    request: CacheRequest,
    answer: Answer,
    consume: Consumer<T>,
  ): Promise<T> {
    if (answer.kind !== 'stored' && answer.kind !== 'relayed') return consume(answer);
    const { head, url = asking.destination.url } = answer;
    const found =
      request.ranges || request.policy.headOnly ? undefined : indexIn(asking, url, head);
    if (!found) return consume(answer);
    if (answer.kind === 'relayed')
      return this.#copy(asking, found, head, answer.chunks, (chunks) =>
        consume({ ...answer, chunks }),
      );
    const { body, authoritativeSource } = answer;
    const consumed = consume(answer);
    const sha256 = body.blob
      ? Promise.resolve(body.blob.sha256)
      : consumed.then(() => body.blob?.sha256);
    this.#add(asking, found, head, sha256, authoritativeSource !== undefined);
    return consumed;
  }

  #copy<T>(
    asking: Asking,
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
    this.#add(asking, found, head, content, false);
    return consumed;
  }

  /** At once, since the client may ask for a file the moment that it has the last byte. */
  #add(
    asking: Asking,
    found: Found,
    { fields }: ResponseHead,
    content: Promise<string | undefined>,
    isForAll: boolean,
  ): void {
    const { exchange, destination, requester } = asking;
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
      viewer: isForAll || exchange.role.hasOneUser ? undefined : viewerOf(asking, found),
      owner: isPrivate ? privacy.owner : undefined,
    });
  }
}

/** What kind of index a response is, if any. A mount with a format has only that kind. */
export function indexIn(
  { exchange, destination: { mount, isLink } }: Omit<Asking, 'requester'>,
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

/** An index that is not the same for all is for one machine and one login. A link that stands for a redirect brings its own login. */
function viewerOf({ exchange, requester }: Asking, { ecosystem, root }: Found): string {
  const login = ecosystem.redirectOf ? '' : requester.fingerprintAt(root);
  return createHash('sha256').update(`${exchange.client.address} ${login}`).digest('base64');
}

/** For a request that has been given a digest. The bytes can be held to it only by whoever follows the redirects. */
export function serveClaimed<T>(
  serve: Serve,
  request: CacheRequest,
  consume: Consumer<T>,
): Promise<T> {
  return serve(withPolicy(request, { redirects: 'follow' }), consume).catch((error: unknown) => {
    // They may lead to a server that only the client trusts.
    if (!hasCode(error, 'tls') || request.hasSent?.()) throw error;
    return serve(request, consume);
  });
}
