import { isForgeable, isStrong } from '../../../formats/digest.js';
import { quoted } from '../../../formats/printable.js';
import type { Index, RepositoryFormat } from '../../../formats/repository/format.js';
import { formatOf } from '../../../formats/repository/formats.js';
import { flatPrefixes, roleOf } from '../../../formats/repository/layout.js';
import { SOURCE, type ListedFile } from '../../../formats/repository/listing.js';
import { locationOf } from '../../../formats/repository/root-index.js';
import { percentDecode } from '../../../http/url.js';
import { DEFAULT_CHOICE, type RepositoryFile } from '../../../protocol/repository.js';
import { readIndex, type IndexBatch } from '../../claims/repository/index-reader.js';
import type { Blob } from '../../store/files/blob.js';
import { isChosenArchitecture, isParticular, noSuch } from './choice.js';
import type { WalkOptions } from './walk-options.js';
import type { Start } from './walk-start.js';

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

  async *listedIn(index: Index, path: string, blob: Blob): AsyncGenerator<RepositoryFile> {
    const { choice = DEFAULT_CHOICE, wants, onUnwanted } = this.#options;
    const unchosenSources: RepositoryFile[] = [];
    for await (const listed of this.#read(path, blob)) {
      const file = this.#fileOf(listed);
      if (!file || this.#seen.has(file.path)) continue;
      this.#seen.add(file.path);
      const architecture = index.architecture === undefined ? listed.architecture : undefined;
      if (architecture) this.#architectures.add(architecture);
      const isWanted = wants(file.path);
      const isChosen = isChosenArchitecture(architecture, choice);
      if (isChosen && !isWanted) this.#unwanted ??= file.path;
      this.#isAnyWanted ||= isChosen && isWanted;
      if (!isWanted) onUnwanted?.(file.path);
      else if (isChosen) yield file;
      else if (architecture === SOURCE) unchosenSources.push(file);
      else onUnwanted?.(file.path);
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

  async *#read(path: string, blob: Blob): AsyncGenerator<ListedFile> {
    const { keyring, warn, signal } = this.#options;
    const origin = this.#start.root + path;
    const job = { origin, format: this.#format.name, output: 'files' } as const;
    let skipped: IndexBatch['skipped'] = { count: 0 };
    let [refused, weak] = [0, 0];
    for await (const batch of readIndex(blob, job, signal)) {
      skipped = batch.skipped;
      for (const line of batch.lines) {
        const file = JSON.parse(line) as ListedFile;
        if (keyring && isForgeable(file.digest)) {
          refused += 1;
          continue;
        }
        if (!isStrong(file.digest)) weak += 1;
        yield file;
      }
    }
    if (skipped.count > 0) {
      warn(`${origin}: ${entries(skipped.count)} left out; ${skipped.first ?? ''}`);
    }
    if (refused > 0) {
      warn(`${origin}: ${entries(refused)} left out, since an MD5 or a SHA-1 can be forged`);
    }
    if (weak > 0) {
      const outcome = 'checked, but cannot be recognised in the cache';
      warn(`${origin}: ${entries(weak)} ${outcome}, for lack of a SHA-256 or SHA-512`);
    }
  }

  #fileOf(listed: ListedFile): RepositoryFile | undefined {
    const location = locationOf(listed);
    if (location === undefined) return undefined;
    const isElsewhere = location.includes('://');
    const prefix = this.#prefixes.findLast((one) => location.startsWith(one));
    const path = isElsewhere ? listed.path : location.slice(prefix?.length);
    if (['root-index', 'signature'].includes(roleOf(`/${path}`))) {
      this.#options.warn(`${quoted(path)} is left out: a package may not have an index's name`);
      return undefined;
    }
    const { packageSignature } = this.#format;
    return {
      path,
      kind: 'package',
      digests: [listed.digest],
      size: listed.size,
      ...(isElsewhere && { location }),
      ...(packageSignature && { signature: path + packageSignature }),
    };
  }
}

function entries(count: number): string {
  return count === 1 ? '1 entry is' : `${count} entries are`;
}
