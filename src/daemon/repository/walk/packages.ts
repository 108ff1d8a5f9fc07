import { isForgeable, isStrong } from '../../../formats/digest.js';
import { quoted } from '../../../formats/printable.js';
import type { Index, RepositoryFormat } from '../../../formats/repository/format.js';
import { formatOf } from '../../../formats/repository/formats.js';
import { flatPrefixes, roleOf } from '../../../formats/repository/layout.js';
import {
  isParticular,
  pathInsideRoot,
  SOURCE,
  type ListedFile,
} from '../../../formats/repository/listing.js';
import { locationOf } from '../../../formats/repository/root-index.js';
import { percentDecode } from '../../../http/url.js';
import { DEFAULT_CHOICE, unsafeUpdate, type RepositoryFile } from '../../../protocol/repository.js';
import type { Blob } from '../../store/files/blob.js';
import { batchesOf, readIndex } from '../index-reader.js';
import { isChosenArchitecture, noSuch } from './choice.js';
import { guardsTree, reportGap, type WalkOptions } from './options.js';
import type { Start } from './start.js';
import { listsPackagesIn } from './tree-index.js';

const EXCLUDE = 'Leave such packages out with --exclude.';

/** Reads the package indexes of one walk, and gives each chosen package once. */
export class Packages {
  readonly #start: Start;
  readonly #options: WalkOptions;
  readonly #format: RepositoryFormat;
  /** What a path in an index may begin with that is not part of the path from the root. */
  readonly #prefixes: string[];
  /** A package for all architectures is in the index of each. */
  readonly #seen = new Set<string>();
  /** Those that only their packages state. */
  readonly #architectures = new Set<string>();
  #isAnyWanted = false;
  /** The path of a package that only the patterns left out. */
  #unwanted: string | undefined;

  constructor(start: Start, options: WalkOptions) {
    const root = percentDecode(start.root);
    this.#start = start;
    this.#options = options;
    this.#format = formatOf(root + start.generation.path);
    const isFlat = this.#format.name === 'apt' && !start.generation.path.includes('/');
    this.#prefixes = isFlat ? flatPrefixes(root) : [];
  }

  /** The chosen architectures among those that only their packages state. Known once every index has been read. */
  get architectures(): string[] {
    const { choice = DEFAULT_CHOICE } = this.#options;
    return [...this.#architectures].filter(
      (name) => isParticular(name) && isChosenArchitecture(name, choice),
    );
  }

  async *listedIn(index: Index, path: string, blob: Blob): AsyncGenerator<RepositoryFile> {
    const { choice = DEFAULT_CHOICE, wants, onUnwanted } = this.#options;
    const unchosenSources: RepositoryFile[] = [];
    for await (const listed of this.#read(index, path, blob)) {
      const file = this.#fileOf(listed);
      if (!file || this.#seen.has(file.path)) continue;
      this.#seen.add(file.path);
      const architecture = index.architecture === undefined ? listed.architecture : undefined;
      if (architecture) this.#architectures.add(architecture);
      const isWanted = wants(file.path);
      const isChosen = isChosenArchitecture(architecture, choice);
      if (isChosen && !isWanted) this.#unwanted ??= file.path;
      this.#isAnyWanted ||= isChosen && isWanted;
      if (isWanted && isChosen) yield file;
      else if (isWanted && architecture === SOURCE) unchosenSources.push(file);
      else for (const one of [file.path, ...(file.aliases ?? [])]) onUnwanted?.(one);
    }
    // Whoever names a repository of nothing but sources has chosen them.
    if (this.#architectures.size === 1 && choice.architectures.length === 0) yield* unchosenSources;
    else for (const file of unchosenSources) onUnwanted?.(file.path);
  }

  /** Once every index has been read. */
  check(origin: string): void {
    const { choice = DEFAULT_CHOICE, warn } = this.#options;
    if (this.#seen.size === 0) warn(`${origin} lists no packages`);
    if (this.#unwanted !== undefined && !this.#isAnyWanted) {
      warn(
        `the patterns leave none of the packages of ${origin}; they must match a file's whole name or path, such as ${quoted(this.#unwanted)}`,
      );
    }
    const known = this.#architectures;
    const lacking = choice.architectures.find((name) => !known.has(name));
    if (lacking === undefined || ![...known].some(isParticular)) return;
    const error = noSuch('architecture', lacking, known, origin);
    if (choice.architectures.some((name) => known.has(name))) warn(error.message);
    else throw error;
  }

  async *#read(index: Index, path: string, blob: Blob): AsyncGenerator<ListedFile> {
    const { keyring, wants, warn, signal } = this.#options;
    const origin = this.#start.root + path;
    const job = { origin, format: this.#format.name, withFiles: true };
    const { files, count, skipped } = await readIndex(blob, job, signal);
    let [refused, weak] = [0, 0];
    for await (const batch of batchesOf(files, signal)) {
      for (const line of batch) {
        const file = JSON.parse(line) as ListedFile;
        if (keyring && isForgeable(file.digest) && wants(file.path)) {
          refused += 1;
          continue;
        }
        if (!isStrong(file.digest)) weak += 1;
        yield file;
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

  /** The tree keeps what it has of the packages that cannot be fetched, since the index still lists them. */
  async #guardSkipped(origin: string, named: Uint8Array[]): Promise<void> {
    const { wants, onUnwanted, signal } = this.#options;
    for await (const batch of batchesOf(named, signal)) {
      for (const line of batch) {
        const [path, problem] = JSON.parse(line) as [string, string];
        const inside = pathInsideRoot(path);
        if (inside) onUnwanted?.(inside);
        else if (guardsTree(this.#options) && wants(path))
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

  #fileOf(listed: ListedFile): RepositoryFile | undefined {
    const { tree, wants } = this.#options;
    const location = locationOf(listed);
    if (location === undefined) {
      const problem = `the xml:base of ${quoted(listed.path)} is outside the repository`;
      if (wants(listed.path)) reportGap(this.#options, problem, EXCLUDE);
      return undefined;
    }
    const isElsewhere = location.includes('://');
    const prefix = this.#prefixes.findLast((one) => location.startsWith(one));
    const path = isElsewhere ? listed.path : location.slice(prefix?.length);
    if (['root-index', 'signature'].includes(roleOf(`/${path}`))) {
      this.#options.warn(`${quoted(path)} is left out: a package may not have an index's name`);
      return undefined;
    }
    // Unless the tree's own name is that prefix, apt looks for the package under it.
    const needsAlias = prefix && tree !== undefined && !`${tree}/`.endsWith(`/${prefix}`);
    const { packageSignature } = this.#format;
    return {
      path,
      kind: 'package',
      digests: [listed.digest],
      size: listed.size,
      ...(isElsewhere && { location }),
      ...(needsAlias && { aliases: [location] }),
      ...(packageSignature && { signature: path + packageSignature }),
    };
  }
}

function entries(count: number): string {
  return count === 1 ? '1 entry is' : `${count} entries are`;
}
