import { rmSync } from 'node:fs';
import type { FetchRequest, FileResult } from '../../protocol/fetch.js';
import {
  isDispensable,
  specOf,
  type Generation,
  type RepositoryFile,
} from '../../protocol/repository.js';
import type { Batch } from '../fetch/batch.js';
import { requestFile } from '../fetch/request-file.js';
import type { Tracker } from '../progress.js';
import type { Journal } from './journal.js';
import type { Staged, Staging } from './staging.js';
import type { Suite } from './suites.js';
import type { Tree } from './tree.js';

/** Brings the files of a new generation into a tree, without disturbing the one that readers see. */
export class Update {
  /** The names that have to wait for the switch. */
  readonly waiting = new Map<string, Staged>();
  /** Signatures that the repository turned out not to have, and the second names of what is `lost`. */
  readonly absent = new Set<string>();
  /** Packages and optional indexes that the mirrors lack, or have with other bytes. */
  readonly lost = new Set<string>();
  readonly #tree: Tree;
  readonly #journal: Journal;
  readonly #staging: Staging;
  /** A path of the tree for each digest that is missing: a file that has moved is not downloaded again. */
  readonly #byDigest = new Map<string, string | undefined>();

  constructor(tree: Tree, journal: Journal, staging: Staging, missing: Iterable<RepositoryFile>) {
    this.#tree = tree;
    this.#journal = journal;
    this.#staging = staging;
    for (const { digests } of missing)
      if (digests[0]) this.#byDigest.set(digests[0].hex, undefined);
    for (const { digest, path } of journal.entries())
      if (this.#byDigest.has(digest.hex)) this.#byDigest.set(digest.hex, path);
  }

  /** A failure is a result too. There is none for a signature that its repository does not have. */
  async fetch(
    batch: Batch,
    request: FetchRequest,
    generation: Generation,
    file: RepositoryFile,
    tracker: Tracker,
  ): Promise<FileResult | undefined> {
    const staged = this.#staging.reserve(file.path);
    const twin = this.#byDigest.get(file.digests[0]?.hex ?? '');
    const asked: FetchRequest = {
      ...request,
      ...specOf(generation, file),
      localCopy: twin && this.#tree.placeOf(twin),
      metalink: false,
      keptElsewhere: file.kind === 'package',
      deliver: 'file',
    };
    // The cache may hold the file of an entry that is out of date.
    if (file.alternates && !request.offline && !request.preferOffline) asked.refresh = true;
    let written = 0;
    const heard = { missing: false };
    const answer = await requestFile(batch, asked, tracker, {
      write: async (bytes) => {
        await this.#staging.append(staged, bytes, written);
        written += bytes.length;
      },
      missing: () => {
        heard.missing = true;
      },
      finish: async (result, blob) => {
        const isLinked =
          blob && file.kind === 'package' && this.#staging.linkBlob(staged, blob.path);
        if (blob && !isLinked) await this.#staging.copyInto(staged, blob.path, result.size ?? 0);
        else if (!result.size) await this.#staging.append(staged, Buffer.alloc(0), 0);
        if (file.kind === 'package' && !isLinked) this.#staging.makeReadOnly(staged);
        const [digest = { algorithm: 'sha-256', hex: result.sha256 ?? '' }] = file.alternates
          ? []
          : file.digests;
        await this.#name(file, { path: file.path, staged, digest });
        return { ...result, path: this.#tree.placeOf(file.path) };
      },
    });
    if ('files' in answer) throw new Error('a Metalink was followed although none was asked for');
    const { error } = answer.result;
    if (!error) return answer.result;
    // A run goes on after a failure, and needs the room.
    rmSync(this.#staging.placeOf(staged), { force: true });
    if (heard.missing && file.digests.length === 0) {
      this.absent.add(file.path);
      return undefined;
    }
    const isLost = heard.missing ? error.code !== 'not-cached' : error.code.endsWith('-mismatch');
    if (isLost && isDispensable(file)) {
      this.lost.add(file.path);
      for (const alias of file.aliases ?? []) this.absent.add(alias);
    }
    return answer.result;
  }

  /** Creates the aliases of a file, whether it is in place or still staged. */
  async link({ path, aliases = [] }: RepositoryFile): Promise<void> {
    const waiting = this.waiting.get(path);
    const { digest } = waiting ?? this.#journal.get(path) ?? {};
    if (!digest || this.lost.has(path)) return;
    const source = waiting ? this.#staging.placeOf(waiting.staged) : this.#tree.placeOf(path);
    for (const alias of aliases) {
      if (await this.#journal.holds(alias, digest)) continue;
      await this.#staging.place({
        path: alias,
        staged: await this.#staging.duplicate(source, alias),
        digest,
      });
    }
  }

  /** Each file comes before whatever lists it, and the root index last. */
  steps(rootIndex: string, suite: Suite, removals: string[]): (Staged | { path: string })[] {
    const [signed, indexes] = [new Set(suite.signed), new Set(suite.indexes)];
    const rank = ({ path }: { path: string }): number =>
      path === rootIndex ? 3 : signed.has(path) ? 2 : Number(indexes.has(path));
    return [...removals.map((path) => ({ path })), ...this.waiting.values()].sort(
      (one, other) => rank(one) - rank(other),
    );
  }

  /** A new package gets its name at once. An index, or a package that replaces one, waits for the switch. */
  async #name({ path, kind }: RepositoryFile, file: Staged): Promise<void> {
    if (kind === 'package' && !this.#tree.stat(path)) await this.#staging.place(file);
    else this.waiting.set(path, file);
  }
}
