import type { Digest } from '../../../formats/description.js';
import {
  byteCount,
  intersect,
  runEnd,
  union,
  WHOLE,
  type Extents,
  type Span,
} from '../../../http/extents.js';
import type { Condition } from '../../condition.js';
import type { FileHash } from '../../store/files/file-hash.js';
import { SourceFailure } from '../../upstream/failure.js';
import type { Assembly } from '../assembly.js';
import {
  algorithmsOf,
  checkOfCopies,
  contradictedClaim,
  describeMismatch,
  hintFor,
  mismatch,
  MISMATCH_HINT,
} from '../expectation.js';
import type { SourcePool } from '../sources/source-pool.js';
import type { Waiters } from '../waiters.js';
import { checkablePieces, PieceChecker } from './pieces.js';

/** A server with this many bad pieces, and more bad than good, has another file. */
const BAD_PIECES_TOLERATED = 3;

/** Hashes a partial while it fills, and works out which server is at fault when a hash is wrong. */
export class Verifier {
  readonly #pieces: PieceChecker | undefined;
  readonly #badPieces = new Map<number, number>();
  #running: { hash: FileHash; revision: number } | undefined;
  #finished: { digests: Digest[]; revision: number; size: number } | undefined;

  constructor(
    private readonly assembly: Assembly,
    private readonly sources: SourcePool,
    private readonly waiters: Waiters,
    /** Fired when more bytes can be trusted, or some are missing again. */
    private readonly progress: Condition,
  ) {
    const pieces = checkablePieces(assembly.expectation);
    if (!pieces) return;
    this.#pieces = new PieceChecker(assembly.partial, pieces, {
      passed: () => this.#advance(),
      failed: (piece) => this.#blame(piece),
    });
  }

  /** The held bytes that have passed every check that is possible before the file is complete. */
  get trusted(): Extents {
    return this.#activePieces?.verified ?? this.assembly.partial.extents;
  }

  noteGrowth(): void {
    // `settle` reports a failure.
    this.#activePieces?.check().catch(() => undefined);
    this.#advance();
  }

  async settle(): Promise<void> {
    await this.#activePieces?.check();
  }

  /** Of the complete partial. */
  async digests(): Promise<Digest[]> {
    const { partial, revision } = this.assembly;
    const size = partial.heldBytes;
    if (this.#finished?.revision !== revision || this.#finished.size !== size) {
      const hash = this.#hash();
      this.#running = undefined;
      this.#finished = { digests: await hash.finish(size), revision, size };
    }
    return this.#finished.digests;
  }

  /** Why the complete partial is not the expected file; undefined if it is. */
  async findMismatch(): Promise<Error | undefined> {
    const digests = await this.digests();
    const claim = contradictedClaim(this.assembly.expectation, digests);
    return claim && mismatch(claim, 'the bytes received have', digests);
  }

  /**
   * Whether the bytes copied from an older version are right. If not, the guessed headers are marked
   * to be fetched or, if that has been tried, all copied bytes are.
   */
  async checkCopies(): Promise<boolean> {
    const assembly = this.assembly;
    const { partial, expectation, older } = assembly;
    if (partial.copied.length === 0) return true;
    if ((await this.digests()).some(({ hex }) => hex === checkOfCopies(expectation)?.hex)) {
      this.waiters.noteReuse({ bytes: byteCount(partial.copied), from: older.name });
      assembly.noteCopiesVerified();
      return true;
    }
    const guessed = intersect(older.guessed, partial.copied);
    assembly.fetchAfterAll(guessed.length > 0 ? guessed : [WHOLE]);
    this.progress.notify();
    return false;
  }

  /** If the digest is wrong, bans each server that sent the whole file by itself. */
  async banSoleSenders(): Promise<void> {
    const { expectation, soleSenders, partial } = this.assembly;
    const pool = this.sources;
    const digests = await this.digests();
    const claim = contradictedClaim(expectation, digests);
    if (!claim) return;
    for (const server of soleSenders) {
      const sources = pool.all.filter((source) => source.server === server);
      // Its file may go on beyond a size that someone else stated.
      const mayBeLonger =
        expectation.size === undefined &&
        sources.some(({ statedSize }) => statedSize !== partial.size);
      if (mayBeLonger) for (const source of sources) source.setAside = true;
      else
        pool.ban(
          server,
          wrongBytes(server, describeMismatch(claim, 'its bytes have', digests), hintFor(claim)),
        );
    }
  }

  /** Once the file is right: tells the waiters who sent wrong bytes, and who gave out. */
  async reportFaults(): Promise<void> {
    const { partial, provenance, sizeIsGuess, expectation } = this.assembly;
    const { banned, all } = this.sources;
    const disputed = await provenance.wrongServers((span) => partial.file.read(span));
    for (const server of [...disputed, ...banned.keys()]) this.waiters.blame(server);
    // The shared tier has one warning for all of its files.
    const origins = all.filter(({ described }) => described.countsTowards === 'networkBytes');
    for (const { lastFailure, budget, setAside, server } of origins) {
      if (lastFailure && (budget.isSpent || setAside) && !banned.has(server))
        this.waiters.warn(lastFailure.message);
    }
    if (sizeIsGuess && expectation.claims.length === 0) {
      this.waiters.warn(
        'the server gave neither a length nor a digest, so a cut download would look complete',
      );
    }
  }

  abandon(): void {
    this.#running?.hash.abandon();
    this.#running = undefined;
  }

  get #activePieces(): PieceChecker | undefined {
    return this.assembly.checksPieces ? this.#pieces : undefined;
  }

  #hash(): FileHash {
    const { partial, expectation, revision } = this.assembly;
    if (this.#running?.revision !== revision) this.abandon();
    this.#running ??= { hash: partial.hash(algorithmsOf(expectation)), revision };
    return this.#running.hash;
  }

  #advance(): void {
    // A reader of ranges may never complete the file, and a repair will change it.
    if (this.waiters.wantWhole && !this.assembly.partial.isComplete)
      this.#hash().advanceTo(runEnd(this.trusted, 0));
    this.progress.notify();
  }

  async #blame(piece: Span): Promise<void> {
    const { provenance } = this.assembly;
    const pool = this.sources;
    const attempts = (this.#badPieces.get(piece.start) ?? 0) + 1;
    this.#badPieces.set(piece.start, attempts);
    // A piece that came from several servers is held against them only after it has failed three
    // times.
    for (const server of attempts > 2
      ? provenance.contributingTo(piece)
      : provenance.sendersOf(piece)) {
      const failure = wrongBytes(server, `the piece at byte ${piece.start} does not have its hash`);
      this.waiters.blame(server);
      const goodBytes = byteCount(intersect(provenance.of(server), this.trusted));
      for (const source of pool.all.filter((candidate) => candidate.server === server)) {
        source.barred = union(source.barred, [piece]);
        source.lastFailure = failure;
        const badBytes = byteCount(source.barred);
        if (badBytes > Math.max(goodBytes, BAD_PIECES_TOLERATED * (piece.end - piece.start)))
          pool.ban(server, failure);
      }
    }
    await this.assembly.drop(piece);
    this.progress.notify();
  }
}

function wrongBytes(server: string, problem: string, hint = MISMATCH_HINT): SourceFailure {
  return new SourceFailure('digest-mismatch', { href: server }, problem, { hint });
}
