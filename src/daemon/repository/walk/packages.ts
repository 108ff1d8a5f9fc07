import type { Alternate } from '../../../formats/description.js';
import { isForgeable, isStrong } from '../../../formats/digest.js';
import { quoted } from '../../../formats/printable.js';
import type { Relations } from '../../../formats/repository/dependencies.js';
import type { Index, RepositoryFormat } from '../../../formats/repository/format.js';
import { formatOf } from '../../../formats/repository/formats.js';
import { flatPrefixes, roleOf } from '../../../formats/repository/layout.js';
import {
  climbOf,
  isParticular,
  locationOf,
  relativePath,
  SOURCE,
  withoutClimb,
  type ListedFile,
} from '../../../formats/repository/listing.js';
import { percentDecode } from '../../../http/url.js';
import {
  DEFAULT_CHOICE,
  unsafeUpdate,
  urlUnder,
  type RepositoryFile,
} from '../../../protocol/repository.js';
import type { Blob } from '../../store/files/blob.js';
import { batchesOf, linesIn, readIndex, type Detail, type PackageIndex } from '../index-reader.js';
import { isChosenArchitecture, noSuch } from './choice.js';
import type { WalkClient } from './client.js';
import { guardsTree, reportGap, type WalkOptions } from './options.js';
import type { Candidate } from './selection.js';
import type { Start } from './start.js';
import { listsPackagesIn } from './tree-index.js';

const EXCLUDE = 'Leave such packages out with --exclude.';
/** How many packages of a flat repository are looked for, since the first may be lost. */
const MAX_PROBES = 4;
const MAX_ALTERNATES = 64;
/** Nearly every package is named like this, and so cannot be taken for a root index. */
const PACKAGE_NAME = /\.(u?deb|rpm)$/;

/** The paths that `--newest` and `--with-deps` have chosen, and those of versions that they replace. */
export interface Selected {
  chosen: Set<string>;
  superseded: Set<string>;
}

/** The package indexes of one walk. All are read before any package is given, and each is given once. */
export class Packages {
  /** How many directories above the root the highest chosen package lies. */
  climb = 0;
  /** How many directories above a flat index its paths start. */
  flatDepth = 0;
  readonly #start: Start;
  readonly #client: WalkClient;
  readonly #options: WalkOptions;
  readonly #format: RepositoryFormat;
  /** The last directories of the root: none, then one, and so on up to all of them. */
  readonly #ends: string[];
  readonly #read: (Pick<PackageIndex, 'files' | 'relations'> & { index: Index })[] = [];
  /** Each path that is yet to be given, with a short hash of its digest and size. */
  readonly #listed = new Map<string, number>();
  /** Of each path that is listed with different digests or sizes, the entries after the first. */
  readonly #alternates = new Map<string, Alternate[]>();
  /** The architectures that packages state, in indexes that are not for one architecture. */
  readonly #architectures = new Set<string>();
  /** From the depth that a flat index's path suggests to the one where it was found. */
  readonly #depths = new Map<number, number>();
  #probesLeft = MAX_PROBES;

  constructor(start: Start, client: WalkClient, options: WalkOptions) {
    const root = percentDecode(start.root);
    this.#start = start;
    this.#client = client;
    this.#options = options;
    this.#format = formatOf(root + start.generation.path);
    this.#ends = flatPrefixes(root);
  }

  get detail(): Detail {
    const { newest, withDeps } = this.#options.choice ?? DEFAULT_CHOICE;
    return newest || withDeps ? 'relations' : 'files';
  }

  /** The chosen architectures among those that only their packages state. */
  get architectures(): string[] {
    return [...this.#architectures].filter((name) => isParticular(name) && this.#isChosen(name));
  }

  get #isFlat(): boolean {
    return this.#format.name === 'apt' && !this.#start.generation.path.includes('/');
  }

  async read(index: Index, path: string, blob: Blob): Promise<void> {
    const { warn, signal } = this.#options;
    const origin = this.#start.root + path;
    const job = { origin, format: this.#format.name, detail: this.detail };
    const { files, relations, count, skipped } = await readIndex(blob, job, signal);
    this.#read.push({ index, files, relations });
    if (this.#isFlat) await this.#findFlatDepth(files);
    let [refused, weak] = [0, 0];
    for await (const batch of batchesOf(files, signal)) {
      for (const line of batch) {
        const listed = JSON.parse(line) as ListedFile;
        if (this.#isRefused(listed)) refused += 1;
        else if (this.#note(index, listed) && !isStrong(listed.digest)) weak += 1;
      }
    }
    if (skipped.count > 0) {
      if (this.#options.tree !== undefined) await this.#guardSkipped(origin, skipped.named);
      const problem = `${origin}: ${entries(skipped.count)} left out; ${skipped.first ?? ''}`;
      if (count > 0) warn(problem);
      else reportGap(this.#options, problem, 'No package of this index can be mirrored.');
    }
    if (count === 0) await this.#checkWasEmpty(origin, index);
    if (refused > 0) {
      const problem = `${origin}: ${entries(refused)} left out, since an MD5 or a SHA-1 can be forged`;
      reportGap(this.#options, problem, EXCLUDE);
    }
    if (weak > 0) {
      const outcome = 'checked, but cannot be recognised in the cache';
      warn(`${origin}: ${entries(weak)} ${outcome}, for lack of a SHA-256 or SHA-512`);
    }
  }

  /** Once every index has been read. */
  check(origin: string): void {
    const { choice = DEFAULT_CHOICE, warn } = this.#options;
    if (this.#listed.size === 0) warn(`${origin} lists no packages`);
    const known = this.#architectures;
    const lacking = choice.architectures.find((name) => !known.has(name));
    if (lacking === undefined || ![...known].some(isParticular)) return;
    const error = noSuch('architecture', lacking, known, origin);
    if (choice.architectures.some((name) => known.has(name))) warn(error.message);
    else throw error;
  }

  /** The entries of each index, numbered from `firstIndex`. */
  async candidates(firstIndex: number): Promise<Candidate[][]> {
    const all: Candidate[][] = [];
    for (const { index, files, relations } of this.#read) {
      const candidates: Candidate[] = [];
      let number = 0;
      for await (const batch of batchesOf(files, this.#options.signal)) {
        const related = linesIn(relations[number++] ?? new Uint8Array());
        for (const [position, line] of batch.entries()) {
          const listed = JSON.parse(line) as ListedFile;
          const path = this.#pathOf(listed);
          if (path === undefined || !this.#listed.has(path)) continue;
          candidates.push(
            Object.assign(JSON.parse(related[position] ?? '') as Relations, {
              path,
              hex: listed.digest.hex,
              architecture: listed.architecture ?? index.architecture ?? 'all',
              index: firstIndex + all.length,
              isWanted: this.#isChosen(statedBy(listed, index)) && this.#wants(path),
              isExcluded: !this.#wants(path, true),
            }),
          );
        }
      }
      all.push(candidates);
    }
    return all;
  }

  /** Yields the chosen packages, and frees the indexes. Without `selected`, the flags and patterns alone decide. */
  async *chosen(origin: string, selected?: Selected): AsyncGenerator<RepositoryFile[]> {
    const { onUnwanted, warn, signal, siblings = [] } = this.#options;
    let isAnyChosen = false;
    let unmatched: string | undefined;
    for (const { index, files } of this.#read.splice(0)) {
      for await (const batch of batchesOf(files, signal)) {
        const chosen: RepositoryFile[] = [];
        for (const line of batch) {
          const listed = JSON.parse(line) as ListedFile;
          const path = this.#pathOf(listed);
          if (path === undefined || this.#isRefused(listed) || !this.#listed.delete(path)) continue;
          const file = this.#fileOf(listed, path);
          const isChosen = this.#isChosen(statedBy(listed, index));
          if (selected?.chosen.has(path) ?? (isChosen && this.#wants(path))) {
            chosen.push(file);
            this.climb = Math.max(this.climb, climbOf(path));
            continue;
          }
          if (isChosen) unmatched ??= withoutClimb(path);
          const isSuperseded = selected?.superseded.has(path);
          for (const one of [path, ...(file.aliases ?? [])]) onUnwanted?.(one, isSuperseded);
        }
        isAnyChosen ||= chosen.length > 0;
        yield chosen;
      }
    }
    // Among several suites, the patterns may well be meant for another.
    if (unmatched === undefined || isAnyChosen || siblings.length > 0) return;
    warn(
      `the patterns leave none of the packages of ${origin}; they must match a file's whole name or path, such as ${quoted(unmatched)}`,
    );
  }

  /** Returns whether the entry can be used. */
  #note(index: Index, listed: ListedFile): boolean {
    const path = this.#pathOf(listed);
    if (path === undefined) {
      const problem = `${quoted(listed.path)} is outside the repository's server`;
      if (this.#wants(listed.path)) reportGap(this.#options, problem, EXCLUDE);
      return false;
    }
    if (!PACKAGE_NAME.test(path) && ['root-index', 'signature'].includes(roleOf(`/${path}`))) {
      this.#options.warn(`${quoted(path)} is left out: a package may not have an index's name`);
      return false;
    }
    const architecture = statedBy(listed, index);
    if (architecture) this.#architectures.add(architecture);
    const { digest, size } = listed;
    // Seven digits make a small integer, which takes no memory of its own.
    const start = parseInt(digest.hex.slice(0, 7), 16) ^ (size ?? 0);
    const first = this.#listed.get(path);
    if (first === undefined) this.#listed.set(path, start);
    else if (first !== start) {
      const alternates = this.#alternates.get(path) ?? [];
      if (alternates.length < MAX_ALTERNATES) alternates.push({ digests: [digest], size });
      this.#alternates.set(path, alternates);
    }
    return true;
  }

  #isRefused({ digest, path }: ListedFile): boolean {
    return this.#options.keyring !== undefined && isForgeable(digest) && this.#wants(path);
  }

  #wants(path: string, isNeeded?: boolean): boolean {
    return this.#options.wants(withoutClimb(path), isNeeded);
  }

  /** In a repository that has only source packages, they are chosen without `--sources`. */
  #isChosen(architecture: string | undefined): boolean {
    const { choice = DEFAULT_CHOICE } = this.#options;
    const isAlone = this.#architectures.size === 1 && choice.architectures.length === 0;
    return (architecture === SOURCE && isAlone) || isChosenArchitecture(architecture, choice);
  }

  /** From the root. Undefined if it leads above the top of the server. */
  #pathOf(listed: ListedFile): string | undefined {
    const location = locationOf(listed);
    if (location === undefined) return undefined;
    let path = location.includes('://') ? listed.path : location;
    if (this.#isFlat) path = this.#flatPath(path);
    return climbOf(path) < this.#ends.length ? path : undefined;
  }

  /** After `deb URL DIR/`, paths start at that `URL`, so a package beside the index is listed as `DIR/NAME`. */
  #flatPath(listed: string, depth = this.#depthOf(listed)): string {
    const directory = this.#ends[depth] ?? '';
    return listed.startsWith(directory)
      ? listed.slice(directory.length)
      : '../'.repeat(depth) + listed;
  }

  #depthOf(listed: string): number {
    const likely = this.#likelyDepthOf(listed);
    return this.#depths.get(likely) ?? (likely || this.flatDepth);
  }

  #likelyDepthOf(listed: string): number {
    return this.#ends.findLastIndex((end) => listed.startsWith(end));
  }

  /** The index does not say how far up that `URL` is, so each depth is tried at the mirror, the likeliest first. */
  async #findFlatDepth([first]: Uint8Array[]): Promise<void> {
    const { sender } = this.#start.generation;
    for (const line of first && this.#ends.length > 1 ? linesIn(first) : []) {
      const { path } = JSON.parse(line) as ListedFile;
      const likely = this.#likelyDepthOf(path);
      if (this.#depths.has(likely) || this.#probesLeft-- <= 0) continue;
      for (const depth of new Set([likely, ...this.#ends.keys()])) {
        const url = urlUnder(sender, this.#flatPath(path, depth));
        if (!(await this.#client.isServedAt(url))) continue;
        this.#depths.set(likely, depth);
        this.flatDepth = Math.max(this.flatDepth, depth);
        break;
      }
    }
  }

  #fileOf(listed: ListedFile, path: string): RepositoryFile {
    const file: RepositoryFile = {
      path,
      kind: 'package',
      digests: [listed.digest],
      size: listed.size,
    };
    const location = locationOf(listed);
    if (location?.includes('://')) file.location = location;
    // With `deb TREE ./`, apt looks for the package where the index spells it.
    if (this.#isFlat && path.length < listed.path.length && this.#options.tree !== undefined)
      file.aliases = [listed.path];
    const { packageSignature } = this.#format;
    if (packageSignature) file.signature = path + packageSignature;
    const alternates = this.#alternates.get(path);
    if (alternates) file.alternates = alternates;
    return file;
  }

  /** The tree keeps what it has of the packages that cannot be fetched, since the index still lists them. */
  async #guardSkipped(origin: string, named: Uint8Array[]): Promise<void> {
    const { onUnwanted, signal } = this.#options;
    for await (const batch of batchesOf(named, signal)) {
      for (const line of batch) {
        const [listed, problem] = JSON.parse(line) as [string, string];
        const path = relativePath(listed);
        if (path) onUnwanted?.(path);
        else if (guardsTree(this.#options) && this.#wants(listed))
          throw unsafeUpdate(`${origin}: ${problem}, so the tree would lack it`, EXCLUDE);
      }
    }
  }

  /** A publisher's failed job leaves an empty index, under a good hash and signature. */
  async #checkWasEmpty(origin: string, index: Index): Promise<void> {
    const { tree, force } = this.#options;
    if (tree === undefined || force) return;
    if (!(await listsPackagesIn(tree, this.#start.generation.path, index))) return;
    throw unsafeUpdate(
      `${origin} lists no packages, and the tree's copy of it has some`,
      'The repository may be broken; try again later.',
    );
  }
}

/** The architecture of a package, unless its whole index is for one. */
function statedBy({ architecture }: ListedFile, index: Index): string | undefined {
  return index.architecture === undefined ? architecture : undefined;
}

function entries(count: number): string {
  return count === 1 ? '1 entry is' : `${count} entries are`;
}
