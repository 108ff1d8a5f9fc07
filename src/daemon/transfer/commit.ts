import type { Author } from '../../formats/description.js';
import { isStrong } from '../../formats/digest.js';
import { WHOLE } from '../../http/extents.js';
import type { Blob } from '../store/files/blob.js';
import type { Store } from '../store/store.js';
import { webPage } from '../upstream/failure.js';
import type { Assembly } from './assembly.js';
import { contradictedClaim } from './expectation.js';
import type { SourcePool } from './sources/source-pool.js';
import { storeDecoded } from './verifying/decoding.js';
import { isWebPage } from './verifying/placement.js';
import { repair, type Refetch } from './verifying/repair.js';
import type { Verifier } from './verifying/verifier.js';

/** Authors whose digest is more likely to be wrong than the server's bytes are. */
const FALLIBLE: readonly Author[] = ['user', 'checksum-list', 'header'];

export type Verdict =
  | { kind: 'stored'; blob: Blob; decoded: boolean }
  /** Bytes are missing again. */
  | { kind: 'unfinished' }
  /** Nothing that is held is of any use. */
  | { kind: 'wrong'; failure: Error };

/** What becomes of a complete partial: hash -> verify -> store, with every way of saving a file that fails. */
export class Commit {
  readonly #sizesDoubted = new Set<number>();

  constructor(
    private readonly store: Store,
    private readonly assembly: Assembly,
    private readonly sources: SourcePool,
    private readonly verifier: Verifier,
  ) {}

  async attempt(refetch: Refetch): Promise<Verdict> {
    if (!(await this.verifier.checkCopies())) return { kind: 'unfinished' };
    const failure = await this.verifier.findMismatch();
    if (!failure) return this.#promote();

    const decoded = await storeDecoded(this.store, this.assembly);
    if (decoded) {
      this.assembly.noteReplaced(WHOLE);
      return { kind: 'stored', blob: decoded, decoded: true };
    }
    if ((await this.#retryAfterWebPage()) || this.#doubtSize() || (await this.#rejectEmptyFile()))
      return { kind: 'unfinished' };
    // If every piece is right, every mirror would send these same bytes.
    if (this.assembly.checksPieces) return { kind: 'wrong', failure };
    await this.verifier.banSoleSenders();
    const isRepaired = await repair(this.assembly, this.sources, async (extents, allows) => ({
      answered: await refetch(extents, allows),
      isRight: await this.#isRight(),
    }));
    return isRepaired ? this.#promote() : { kind: 'wrong', failure };
  }

  /**
   * A checksum may be mistyped and a header wrong, so the bytes are stored under the digest that they
   * do have, where the corrected command finds them.
   */
  async keepRejected(): Promise<void> {
    const { partial, expectation, coding } = this.assembly;
    const digests = await this.verifier.digests();
    const claim = contradictedClaim(expectation, digests);
    if (!claim || !FALLIBLE.includes(claim.author) || coding || partial.transient) return;
    // They may be corrupt after all, so their URL leads to them only if no corrected digest could.
    const needsEntry = expectation.claims.every((one) => !isStrong(one) && one.author !== 'header');
    if (partial.version && !needsEntry) {
      this.store.entries.deleteAwaiting(partial.version);
      partial.version = undefined;
    }
    (await this.store.promotion.promote(partial, digests)).release();
  }

  async #isRight(): Promise<boolean> {
    await this.verifier.banSoleSenders();
    return (await this.verifier.findMismatch()) === undefined;
  }

  async #promote(): Promise<Verdict> {
    await this.verifier.reportFaults();
    const digests = await this.verifier.digests();
    const { partial, isSpliced } = this.assembly;
    // Later requests for the URL have not agreed to rely on an overlap or on someone else's digest,
    // so it gets no entry.
    if (isSpliced && partial.version) this.store.entries.deleteAwaiting(partial.version);
    const blob = await this.store.promotion.promote(partial, digests);
    return { kind: 'stored', blob, decoded: false };
  }

  /** A bot check or an error page often comes only once, so its sender is asked again. */
  async #retryAfterWebPage(): Promise<boolean> {
    const { soleSenders } = this.assembly;
    const source = this.sources.all.find(({ server }) => soleSenders.includes(server));
    if (!source?.lastReply || !isWebPage(source.lastReply.head)) return false;
    const failure = webPage(source.lastReply.url);
    if (++source.webPages > 2) this.sources.ban(source.server, failure);
    else source.fail(failure);
    this.sources.reinstate();
    await this.assembly.reset();
    return true;
  }

  /** A body that only a closing connection ended may have been cut. So more is asked for, once for each length. */
  #doubtSize(): boolean {
    const { partial, sizeIsGuess } = this.assembly;
    if (!sizeIsGuess || this.#sizesDoubted.has(partial.heldBytes)) return false;
    this.#sizesDoubted.add(partial.heldBytes);
    partial.size = undefined;
    return true;
  }

  /** An empty file has no bytes to compare, so whoever said that it is empty is simply wrong. */
  async #rejectEmptyFile(): Promise<boolean> {
    const { partial, provenance, whole } = this.assembly;
    const senders = this.sources.usable.filter(({ statedSize }) => statedSize === 0);
    if (partial.size !== 0 || senders.length === 0) return false;
    for (const { server } of senders) provenance.record(server, whole);
    await this.verifier.banSoleSenders();
    for (const source of senders) source.statedSize = undefined;
    await this.assembly.reset();
    return true;
  }
}
