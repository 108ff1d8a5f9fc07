import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Digest } from '../../formats/description.js';
import {
  filesOfPythonIndex,
  isPythonDistribution,
  MAX_PYTHON_INDEX_BYTES,
  mayBePythonIndex,
} from '../../formats/python-index.js';
import { unpacked } from '../../formats/unpacked.js';
import { readUpTo } from '../../http/chunks.js';
import { WHOLE } from '../../http/extents.js';
import { fieldValue } from '../../http/fields.js';
import { pathBelow, pathOf, tryResolveUrl, type HttpUrl } from '../../http/url.js';
import type { Answer, Consumer, Serve } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import { withClaims } from '../transfer/expectation.js';

const MAX_FILES = 100_000;
const FILES_PER_TURN = 1000;
/** For a page that is still being read. It may be some other page, and may never end. */
const MAX_WAIT_MS = 2000;
/** PEP 503 puts a project's page at `simple/NAME/`, and indexes keep their files beside `simple/`. */
const PROJECT_PAGE = /^(.*\/)\+?simple\/[^/]+\/?(?:index\.html)?$/;
const DIRECTORY_LISTING = /^(.*\/)(?:index\.html)?$/;

interface Listed {
  /** Anyone can read the page, so nothing in the file's URL is a secret. */
  isPublic?: boolean;
  /** Undefined if two pages disagree. */
  digest: Digest | undefined;
  by: string;
}

/**
 * The hashes on the Python index pages that pass through one run. A page may link anywhere, but
 * speaks only for the files under its index's root, and only to this run.
 */
export class PythonIndexes {
  readonly #files = new LRUCache<string, Listed>({ max: MAX_FILES });
  readonly #reading = new Set<Promise<unknown>>();

  async serve<T>(request: CacheRequest, consume: Consumer<T>, next: Serve): Promise<T> {
    const { url, ranges, policy } = request;
    if (url && isPythonDistribution(pathOf(url)))
      return next(await this.#withClaim(request, url), consume);
    if (!url || ranges || policy.headOnly) return next(request, consume);
    return next(request, (answer) => this.#readAlong(url, answer, consume));
  }

  async #withClaim(request: CacheRequest, url: HttpUrl): Promise<CacheRequest> {
    const key = keyOf(url.href);
    if (!this.#files.has(key) && this.#reading.size > 0)
      await Promise.race([
        Promise.allSettled(this.#reading),
        sleep(MAX_WAIT_MS, 0, { ref: false }),
      ]);
    const { digest, isPublic } = this.#files.get(key) ?? {};
    if (!digest) return request;
    const claim = { ...digest, author: 'repository' } as const;
    const expectation = withClaims(request.expectation ?? { claims: [] }, [claim]);
    return { ...request, expectation, ...(isPublic && { private: false }) };
  }

  async #readAlong<T>(page: HttpUrl, answer: Answer, consume: Consumer<T>): Promise<T> {
    if (answer.kind !== 'stored' && answer.kind !== 'relayed') return consume(answer);
    const { status, fields } = answer.head;
    const root = rootOf(page);
    if (!root || status !== 200 || !mayBePythonIndex(fieldValue(fields, 'content-type')))
      return consume(answer);
    const copy: Buffer[] = [];
    const consumed =
      answer.kind === 'stored'
        ? consume(answer)
        : consume({ ...answer, chunks: copying(answer.chunks, copy) });
    // A page that cannot be read costs only its claims.
    const read = consumed
      .then(() =>
        this.#learn(
          { page, root, isPublic: answer.kind === 'stored' && answer.vouchedBy !== undefined },
          answer.kind === 'stored' ? answer.body.read(WHOLE) : Readable.from(copy),
        ),
      )
      .catch(() => undefined);
    this.#reading.add(read);
    await read;
    this.#reading.delete(read);
    return consumed;
  }

  async #learn(
    { page, root, isPublic }: { page: HttpUrl; root: HttpUrl; isPublic: boolean },
    bytes: AsyncIterable<Uint8Array>,
  ): Promise<void> {
    const text = (await readUpTo(unpacked(bytes, 'the page'), MAX_PYTHON_INDEX_BYTES))?.toString();
    // Most HTML is no index.
    if (!text || !/sha(256|512)/i.test(text)) return;
    let count = 0;
    for (const { href, digest } of filesOfPythonIndex(text, page)) {
      if (++count % FILES_PER_TURN === 0) await nextTurn();
      const file = tryResolveUrl(href);
      if (!file || pathBelow(root, file) === undefined) continue;
      const key = keyOf(href);
      const old = this.#files.get(key);
      if (!old || old.by === page.href) this.#files.set(key, { digest, by: page.href, isPublic });
      else if (old.digest?.hex !== digest.hex) this.#files.set(key, { digest: undefined, by: '' });
    }
  }
}

/** Undefined for a page that is not where an index would be. */
function rootOf(page: HttpUrl): HttpUrl | undefined {
  const path = pathOf(page);
  const [, root] = PROJECT_PAGE.exec(path) ?? DIRECTORY_LISTING.exec(path) ?? [];
  return root === undefined ? undefined : tryResolveUrl(page.origin + root);
}

/** Short, and no slice of the page, which would keep all of it in memory. */
function keyOf(href: string): string {
  return createHash('sha256').update(href).digest().toString('latin1', 0, 16);
}

async function* copying(chunks: AsyncIterable<Buffer>, copy: Buffer[]): AsyncGenerator<Buffer> {
  let length = 0;
  for await (const chunk of chunks) {
    if ((length += chunk.length) <= MAX_PYTHON_INDEX_BYTES) copy.push(Buffer.from(chunk));
    else copy.length = 0;
    yield chunk;
  }
}
