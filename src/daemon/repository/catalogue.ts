import { hash } from 'node:crypto';
import { isStrong } from '../../formats/digest.js';
import { formatOf } from '../../formats/repository/formats.js';
import {
  addressOf,
  directoriesAbove,
  isLoneIndex,
  isRpm,
  nameOf,
  plainPath,
  rootOf,
  type Address,
} from '../../formats/repository/layout.js';
import { likelyIndexes } from '../../formats/repository/likely-indexes.js';
import { locationOf, type ListedFile } from '../../formats/repository/listing.js';
import type { RootIndex } from '../../formats/repository/format.js';
import { pathOf, percentDecode, type HttpUrl } from '../../http/url.js';
import type { Settings } from '../config/settings.js';
import { listedRow, Listings, type Listed } from '../store/index/listings.js';
import {
  LISTED_TWICE,
  listingNames,
  RepositoryTable,
  type Repository,
} from '../store/index/repositories.js';
import { WithdrawnPackages } from '../store/index/withdrawn-packages.js';
import type { Store } from '../store/store.js';

export interface Finding extends Listed {
  repository: Repository;
}

/** What the known repositories list, and which of them may speak for an address. */
export class Catalogue {
  readonly listings: Listings;
  readonly table: RepositoryTable;
  readonly #store: Store;
  readonly #settings: () => Settings;
  readonly #withdrawn: WithdrawnPackages;

  constructor(store: Store, settings: () => Settings) {
    this.#settings = settings;
    this.listings = new Listings(store.database);
    this.table = new RepositoryTable(store.database);
    this.#store = store;
    this.#withdrawn = new WithdrawnPackages(store.database);
  }

  at(place: string): Repository | undefined {
    const all = directoriesAbove(place).flatMap((root) => this.table.at(root));
    return all.find((repository) => repository.place === place);
  }

  /**
   * The repositories whose claims count for this address, newest first. Directories on one server may
   * have different owners, so a root does not cover another root, or a `~user` directory, below it.
   */
  speakingFor(address: Address): readonly Repository[] {
    for (const directory of directoriesAbove(address.text)) {
      const repositories = this.table.at(directory);
      if (repositories.length > 0) return repositories;
      if (/\/~[^/]*\/$/.test(directory)) return [];
    }
    // A package above its index belongs to whichever repository of its mount lists it.
    const mount = address.role === 'package' ? this.#mountOf(address.text) : undefined;
    if (mount === undefined) return [];
    return this.table
      .under(mount)
      .filter(
        (one) => this.#mountOf(one.root) === mount && this.#entryFor(one, address) !== undefined,
      )
      .sort((one, other) => other.date - one.date);
  }

  /** The repository whose metadata this is. */
  ownerOf(address: Address): Repository | undefined {
    return this.speakingFor(address)
      .filter(({ place }) => address.text.startsWith(place))
      .sort((one, other) => other.place.length - one.place.length)[0];
  }

  /** Whether clients can do without this file: any metadata of a known repository but its root index. */
  isOptional(address: Address): boolean {
    if (address.role === 'package') return false;
    const owner = this.ownerOf(address);
    if (owner) return nameOf(address.text) !== nameOf(owner.url);
    // A suite without a Release is known only by the `Packages` further down.
    const suite = /^.*\/dists\/[^/]+\//.exec(address.text)?.[0];
    const isInSuite = ({ url, place }: Repository): boolean =>
      suite !== undefined && isLoneIndex(url) && place.startsWith(suite);
    return this.speakingFor(address).some(isInSuite);
  }

  find(address: Address): Finding | undefined {
    if (address.role === 'metadata') return this.#findIndex(address);
    if (address.role !== 'package') return undefined;
    for (const repository of this.speakingFor(address)) {
      const listed = this.#entryFor(repository, address);
      // Only the server knows which of two entries is right, so neither may choose or refuse its bytes.
      if (listed) return listed.size === LISTED_TWICE ? undefined : { ...listed, repository };
    }
    return undefined;
  }

  /** Undefined until the index has been learnt, from whichever mirror and in whichever form. */
  listingOf(forms: readonly ListedFile[]): number | undefined {
    return this.listings.named(listingNames(forms));
  }

  /** Whether every index that is likely to list this package has been learnt. */
  knowsIndexesFor(address: Address): boolean {
    return this.speakingFor(address)
      .flatMap(({ indexes }) => likelyIndexes(indexes, address.text))
      .every((forms) => this.listingOf(forms));
  }

  holds({ digest }: Pick<ListedFile, 'digest'>): boolean {
    return this.#store.files.blob(this.#store.blobs.resolve(digest) ?? '') !== undefined;
  }

  /** Whether a package index has been learnt, and every package in it is held. */
  holdsAllIn(forms: readonly ListedFile[]): boolean {
    const listing = this.listingOf(forms);
    return listing !== undefined && this.listings.isAllHeld(listing);
  }

  /** The held blob that an earlier index listed for this package, if no current one lists it. */
  withdrawnBlobOf(address: Address): string | undefined {
    if (address.role !== 'package') return undefined;
    const repositories = this.speakingFor(address);
    const blob = repositories
      .flatMap((repository) =>
        pathsIn(repository, address.text).map((path) =>
          this.#withdrawn.find(repository.root, path),
        ),
      )
      .find((one) => one !== undefined);
    const isListed = (repository: Repository): boolean =>
      this.#entryFor(repository, address) !== undefined;
    return blob === undefined || repositories.some(isListed) ? undefined : blob;
  }

  /** Remembers the held packages of the indexes that `next` drops. Call it before saving `next`. */
  async keepWithdrawn(
    { root, indexes }: Repository,
    next: RootIndex,
    signal: AbortSignal,
  ): Promise<void> {
    const staying = next.indexes.map(({ readable }) => this.listingOf(readable));
    for (const listing of new Set(indexes.flatMap((forms) => this.listingOf(forms) ?? []))) {
      if (!staying.includes(listing)) await this.#withdrawn.keep(root, listing, signal);
    }
  }

  /** Makes a root index the current one of its place. */
  save(
    known: Pick<Repository, 'place' | 'root' | 'url' | 'blob'>,
    { indexes, date, acquireByHash }: RootIndex,
  ): Repository {
    const { table, listings } = this;
    const files = isLoneIndex(known.url) ? [] : usable(indexes.flatMap(({ forms }) => forms));
    const rows = files.map((file) => listedRow(file.path, file)).sort();
    const repository = {
      ...known,
      listing: `files:${hash('sha256', rows.join())}`,
      indexes: indexes.map(({ readable }) => usable(readable)).filter(({ length }) => length > 0),
      byHash: acquireByHash,
      date: date ?? this.#store.now(),
      checkedAt: this.#store.now(),
    };
    // A Release that appears takes over from the Packages that stood alone below it.
    const isCovered = ({ url, place }: Repository): boolean =>
      isLoneIndex(url) &&
      formatOf(url) === formatOf(known.url) &&
      known.place.endsWith('/') &&
      place.startsWith(known.place);
    this.#store.database.transaction(() => {
      if (!listings.named([repository.listing])) {
        const listing = listings.create();
        listings.add(listing, rows);
        listings.name(listing, [repository.listing]);
      }
      for (const lone of table.at(known.root).filter(isCovered)) table.forget(lone);
      table.save(repository);
    });
    return repository;
  }

  /** Where a server would keep its root index, if it mirrors a repository that lists this package's path. */
  rootIndexesIfMirror(packageUrl: HttpUrl): string[] {
    const href = packageUrl.origin + plainPath(pathOf(packageUrl));
    return this.table.recentListings().flatMap(({ listing, url }) =>
      directoriesAbove(href)
        .filter((root) => this.listings.find(listing, percentDecode(href.slice(root.length))))
        .map((root) => root + url.slice(rootOf(url).length)),
    );
  }

  #findIndex(address: Address): Finding | undefined {
    const repository = this.ownerOf(address);
    const listing = repository && this.listings.named([repository.listing]);
    if (!listing) return undefined;
    const base = isRpm(repository.url) ? repository.root : repository.place;
    const listed = this.listings.find(listing, address.text.slice(base.length));
    return listed && { ...listed, repository };
  }

  #entryFor(repository: Repository, { text }: Address): Listed | undefined {
    for (const path of pathsIn(repository, text)) {
      const listed = this.table.entryFor(repository, path);
      if (listed) return listed;
    }
    return undefined;
  }

  /** The address of the innermost mount that this one lies under. */
  #mountOf(text: string): string | undefined {
    return this.#settings()
      .mounts.flatMap(({ mirrors: [first] }) => (first ? addressOf(first).text : []))
      .filter((directory) => text.startsWith(directory))
      .sort((one, other) => other.length - one.length)[0];
  }
}

/**
 * The ways in which a repository's indexes may spell a package's address, the usual one first: from
 * the root, by `../` from a directory above it, and in a flat index from that directory itself.
 */
function pathsIn({ root, place, url }: Repository, text: string): string[] {
  const paths = directoriesAbove(root).flatMap((directory, climb) => {
    if (!text.startsWith(directory)) return [];
    const rest = text.slice(directory.length);
    const isFlat = root === place && climb > 0;
    return isFlat ? [rest, '../'.repeat(climb) + rest] : ['../'.repeat(climb) + rest];
  });
  return isRpm(url) ? [...paths, text] : paths;
}

/** Those that have a strong digest and lie under the root. */
function usable(files: ListedFile[]): ListedFile[] {
  return files.flatMap((file) => {
    const { digest, unpacked, size } = file;
    const path = locationOf(file);
    return path && !path.includes('://') && isStrong(digest)
      ? { path, digest, unpacked, size }
      : [];
  });
}
