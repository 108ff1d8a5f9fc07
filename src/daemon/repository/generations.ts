import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { RootIndex } from '../../formats/repository/format.js';
import { formatOf } from '../../formats/repository/formats.js';
import {
  addressOf,
  directoryOf,
  nameOf,
  placeOf,
  signedSet,
} from '../../formats/repository/layout.js';
import type { StoredResponse } from '../../http/freshness.js';
import { parseUrl, type HttpUrl } from '../../http/url.js';
import type { Settings } from '../config/settings.js';
import { GenerationTable, type Generation, type HeldFile } from '../store/index/generations.js';
import type { Store } from '../store/store.js';
import { isMounted } from './mounts.js';
import { isOlder } from './staleness.js';

/** A root index and a signature belong together only if one mirror sent both within this time. */
const PAIRING_MS = 10 * 60_000;
/** How many are kept of one repository, not counting the last complete one and those that are pinned. */
const MAX_GENERATIONS = 8;

/** The mirror that sent a file, and its response. */
export interface Arrival {
  sender: HttpUrl;
  head: StoredResponse;
}

/** The root indexes that each repository has had, each with its own signatures. */
export class Generations {
  readonly #store: Store;
  readonly #settings: () => Settings;
  readonly #table: GenerationTable;
  /** What each mirror has sent lately. */
  readonly #recent = new LRUCache<string, HeldFile[]>({ max: 1000 });

  constructor(store: Store, settings: () => Settings) {
    this.#store = store;
    this.#settings = settings;
    this.#table = new GenerationTable(store.database);
  }

  forgetEvicted(): void {
    this.#table.deleteEvicted();
  }

  /** Newest first, and only what is still held. Outside a mount, the one that the server sent last is the newest. */
  at(place: string): Generation[] {
    const held = this.#table
      .at(place)
      .map((generation) => ({
        ...generation,
        files: generation.files.filter(({ blob }) => this.#store.files.blob(blob)),
      }))
      .filter((generation) => rootIndexIn(generation));
    const url = held[0]?.files[0]?.url;
    if (url === undefined || !isMounted(this.#settings(), parseUrl(url))) return held;
    return held.sort((one, other) => (one.date && other.date ? other.date - one.date : 0));
  }

  containing(place: string, sha256: string): Generation | undefined {
    return this.at(place).find((generation) => contains(generation, sha256));
  }

  /** Whether a mount has had a later root index than one of this date. */
  isBehind(url: HttpUrl, date: number | undefined): boolean {
    if (!isMounted(this.#settings(), url)) return false;
    return isOlder(date, this.at(placeOf(addressOf(url).text))[0]?.date, this.#store.now());
  }

  addRootIndex(
    { place, name, date }: Pick<Generation, 'place' | 'name' | 'date'>,
    file: HeldFile,
    sender: HttpUrl,
  ): void {
    const before = this.at(place);
    const known = before.find((generation) => generation.name === name);
    const files = [file, ...(known?.files ?? []).filter((other) => !isSameFile(other, file))];
    // A date in the future would make every newer generation look older until then.
    const believed = date && Math.min(date, this.#store.now());
    if (!known || known !== before[0] || fileIn(known, file.url)?.blob !== file.blob) {
      this.#table.add({ place, name, date: believed, ...known, files });
      this.#prune(place);
    }
    if (!known && before.length > 0) this.#dropOlderSignatures(file);
    this.pair(place, file, sender);
  }

  /** A generation that has once been complete stays so. */
  notePrefetch(generation: Generation, isComplete: boolean): void {
    if (generation.prefetch === 'complete') return;
    this.#table.update({ ...generation, prefetch: isComplete ? 'complete' : 'incomplete' });
    this.#prune(generation.place);
  }

  /** Joins a root index and its signature from one mirror. Clients ask for them in either order. */
  pair(place: string, file: HeldFile, sender: HttpUrl): void {
    const mirror = `${place} ${directoryOf(addressOf(sender).text)}`;
    const others = this.#recent.get(mirror)?.filter((other) => !isSameFile(other, file)) ?? [];
    const recent = [file, ...others];
    this.#recent.set(mirror, recent);
    for (const root of recent.filter(isRootIndex)) {
      const all = this.at(place);
      const generation = all.find((each) => contains(each, root.blob));
      const added = generation ? recent.filter((one) => isPartner(one, root, generation, all)) : [];
      if (generation && added.length > 0) {
        this.#table.update({ ...generation, files: [...generation.files, ...added] });
      }
    }
  }

  #prune(place: string): void {
    const held = this.at(place);
    const lastComplete = held.findIndex(({ prefetch }) => prefetch === 'complete');
    const kept = held.filter(
      ({ files }, age) =>
        age === lastComplete ||
        (age < MAX_GENERATIONS && (lastComplete === -1 || age < lastComplete)) ||
        files.some((file) => isRootIndex(file) && this.#store.files.blob(file.blob)?.pinned),
    );
    for (const generation of this.#table.at(place)) {
      if (!kept.some(({ name }) => name === generation.name)) this.#table.delete(generation);
    }
  }

  /** Otherwise `fetch --offline` could give an old signature beside the new root index. */
  #dropOlderSignatures({ url, head }: HeldFile): void {
    const others = signedSet(url).filter((href) => href !== url);
    for (const entry of others.flatMap((href) =>
      this.#store.entries.under(this.#settings().keyOf(parseUrl(href), []).key),
    )) {
      if (entry.response.receivedAt < head.requestedAt) this.#store.entries.delete(entry);
    }
  }
}

/** Root indexes that list the same files on the same date are one generation, however each is signed. */
export function nameOfGeneration({ date, indexes }: RootIndex): string {
  const digests = indexes.flatMap(({ forms }) => forms.map(({ digest }) => digest.hex));
  return hash('sha256', [date, ...digests].join());
}

export function isRootIndex({ url }: HeldFile): boolean {
  return addressOf(parseUrl(url)).role !== 'signature';
}

function isSameFile(one: Pick<HeldFile, 'url'>, other: Pick<HeldFile, 'url'>): boolean {
  return nameOf(one.url) === nameOf(other.url);
}

export function contains({ files }: Generation, sha256: string): boolean {
  return files.some(({ blob }) => blob === sha256);
}

export function fileIn({ files }: Generation, url: string): HeldFile | undefined {
  return files.find((file) => isSameFile(file, { url }));
}

export function rootIndexIn({ files }: Generation): HeldFile | undefined {
  return files.find(isRootIndex);
}

/** The name of its detached signature, unless it is signed in the clear. */
export function signatureOf({ url }: HeldFile): string | undefined {
  return formatOf(url).signatureOf(nameOf(url));
}

/** Whether a signature or a key, from the mirror of this root index, is one that its generation still lacks. */
function isPartner(
  file: HeldFile,
  root: HeldFile,
  generation: Generation,
  all: readonly Generation[],
): boolean {
  const signature = signatureOf(root);
  if (signature === undefined || isRootIndex(file) || fileIn(generation, file.url)) return false;
  if (Math.abs(file.head.receivedAt - root.head.receivedAt) > PAIRING_MS) return false;
  // A mirror in the middle of an update has the new root index beside the old signature.
  return nameOf(file.url) !== signature || !all.some((other) => contains(other, file.blob));
}
