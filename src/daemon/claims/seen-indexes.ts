import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Digest } from '../../formats/description.js';
import type { Ecosystem, IndexPlace } from '../../formats/ecosystems/ecosystem.js';
import { ECOSYSTEMS } from '../../formats/ecosystems/ecosystems.js';
import { pathBelow, type HttpUrl } from '../../http/url.js';
import { digestsIn, keyOf, type Table } from './index-table.js';
import type { Document, IndexTables } from './index-tables.js';

const MAX_INDEXES = 10_000;
/** A client asks for an index just before its files. Much later, the server may have a newer one. */
const MAX_AGE_MS = 3_600_000;
/** How long a file waits for an index that is still arriving or being parsed. */
const MAX_WAIT_MS = 5000;

/** An index that a client has been sent. */
export interface SeenIndex extends IndexPlace {
  ecosystem: Ecosystem;
  url: HttpUrl;
  /** Undefined if it did not arrive whole. */
  document: Promise<Document | undefined>;
  seenAt: number;
  /** The path of the mount that it came through. It speaks only to those who come the same way. */
  mount: string | undefined;
  /** It is the mount's own index, and so speaks for all of the mount's paths. */
  speaksForMount: boolean;
  /** The only client that may use it; undefined for everyone. */
  viewer: string | undefined;
  /** The tag of the login that fetched it; undefined if anyone can read it. */
  owner: string | undefined;
}

export interface FileQuery {
  /** The file's URL and, under a mount, those at the other mirrors. */
  sources: readonly HttpUrl[];
  mount: string | undefined;
  viewerOf: (index: SeenIndex) => string;
  now: number;
}

export interface Listing {
  digest: Digest;
  index: SeenIndex;
  /** The index does not speak for this URL, so the digest may pick no blob and fail no download. */
  isForeign: boolean;
}

/**
 * The indexes that have passed through one port, and what they say of a file. An index is read only
 * when a file that it may list is asked for, so a client that has its packages pays nothing.
 */
export class SeenIndexes {
  readonly #tables: IndexTables;
  readonly #onProblem: (url: HttpUrl, problem: string) => void;
  /** By ecosystem, and then by subject. */
  readonly #about = new Map(ECOSYSTEMS.map((one) => [one, new Map<string, Set<SeenIndex>>()]));
  readonly #latest = new LRUCache<string, SeenIndex>({
    max: MAX_INDEXES,
    dispose: (index) => {
      const subjects = this.#about.get(index.ecosystem);
      const others = subjects?.get(index.subject);
      // An index that has expired is out of the set already.
      others?.delete(index);
      if (others?.size === 0) subjects?.delete(index.subject);
    },
  });
  readonly #slow = new WeakSet<SeenIndex>();
  #count = 0;

  constructor(tables: IndexTables, onProblem: (url: HttpUrl, problem: string) => void) {
    this.#tables = tables;
    this.#onProblem = onProblem;
  }

  add(index: SeenIndex): void {
    const { ecosystem, subject } = index;
    // Each Git LFS batch response lists other objects, so it must not replace an earlier one.
    const key = ecosystem.redirectOf ? String(this.#count++) : cacheKeyOf(index, index.url.href);
    this.#latest.set(key, index);
    const subjects = this.#about.get(ecosystem);
    subjects?.set(subject, (subjects.get(subject) ?? new Set<SeenIndex>()).add(index));
    if (ecosystem.isReadAhead) void this.#tableOf(index);
  }

  /** Returns undefined synchronously if no index may list the file. Indexes that disagree give no listing. */
  listingOf(query: FileQuery): Promise<Listing | undefined> | undefined {
    const indexes = this.#latest.size > 0 ? this.#candidatesFor(query) : [];
    return indexes.length > 0 ? this.#search(indexes, query.sources) : undefined;
  }

  #candidatesFor(query: FileQuery): SeenIndex[] {
    const { sources, mount, now } = query;
    const [url] = sources;
    const candidates: SeenIndex[] = [];
    for (const [ecosystem, subjects] of this.#about) {
      if (!url || subjects.size === 0) continue;
      for (const subject of ecosystem.subjectsOf(url))
        for (const index of subjects.get(subject) ?? []) {
          if (now - index.seenAt > MAX_AGE_MS) subjects.get(subject)?.delete(index);
          else if (index.mount === mount && index.url.href !== url.href) candidates.push(index);
        }
    }
    return candidates.filter(
      (index) => index.viewer === undefined || index.viewer === query.viewerOf(index),
    );
  }

  async #search(indexes: SeenIndex[], sources: readonly HttpUrl[]): Promise<Listing | undefined> {
    const keys = sources.map((url) => ({ url, key: Buffer.from(keyOf(url.href), 'hex') }));
    const tables = await this.#tablesInTime(indexes);
    const all = [...tables].flatMap(([index, table]) =>
      keys.flatMap(({ url, key }) => {
        const digests = table ? digestsIn(table, key) : [];
        return digests.map((digest) => ({
          digest,
          index,
          isForeign: !speaksFor(index, url, digest),
        }));
      }),
    );
    const own = all.filter(({ isForeign }) => !isForeign);
    const listings = own.length > 0 ? own : all;
    const best = listings.find(({ index }) => index.owner === undefined) ?? listings.at(-1);
    return listings.every(({ digest }) => digest.hex === best?.digest.hex) ? best : undefined;
  }

  /** Waits for the tables, but not for an index that has timed out before. */
  async #tablesInTime(indexes: SeenIndex[]): Promise<Map<SeenIndex, Table | undefined>> {
    const tables = new Map<SeenIndex, Table | undefined>();
    const readings = indexes.map(async (index) => {
      const reading = this.#tableOf(index).then((table) => tables.set(index, table));
      await (this.#slow.has(index) ? nextTurn() : reading);
    });
    await Promise.race([Promise.allSettled(readings), sleep(MAX_WAIT_MS, 0, { ref: false })]);
    for (const index of indexes) if (!tables.has(index)) this.#slow.add(index);
    return tables;
  }

  async #tableOf(index: SeenIndex): Promise<Table | undefined> {
    const { ecosystem, url, needs } = index;
    const document = await index.document;
    const needed = needs === undefined ? undefined : await this.#neededBy(index, needs)?.document;
    if (!document || (needs !== undefined && !needed)) return undefined;
    const request = { ...document, ecosystem: ecosystem.name, url, needed };
    return this.#tables.of(request, (problem) => this.#onProblem(url, problem));
  }

  #neededBy(index: SeenIndex, href: string): SeenIndex | undefined {
    const forAll = { ...index, viewer: undefined };
    return this.#latest.get(cacheKeyOf(index, href)) ?? this.#latest.get(cacheKeyOf(forAll, href));
  }
}

function cacheKeyOf({ mount, viewer }: SeenIndex, href: string): string {
  return `${mount ?? ''} ${viewer ?? ''} ${href}`;
}

/** A claim binds only its author: an index speaks for the paths under its own root. */
function speaksFor(index: SeenIndex, file: HttpUrl, digest: Digest): boolean {
  const { speaksForMount, root, ecosystem } = index;
  if (speaksForMount || pathBelow(root, file) !== undefined) return true;
  return ecosystem.redirectOf?.(root, file, digest).namesDigest ?? false;
}
