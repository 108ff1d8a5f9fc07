import { setImmediate } from 'node:timers/promises';
import type { Pieces } from '../../../formats/description.js';
import { subtract, union, type Extents, type Span } from '../../../http/extents.js';
import type { Partial } from '../../store/files/partial.js';
import type { Expectation } from '../expectation.js';

/** Piece hashes are of one version, so they are of no use where an older one would do too. */
export function checkablePieces({ pieces, alternates = [] }: Expectation): Pieces | undefined {
  return alternates.length === 0 ? pieces : undefined;
}

/** Only whole pieces can be checked. */
export function roundOut(wanted: Extents, pieces: Pieces | undefined): Extents {
  if (!pieces) return wanted;
  const { length } = pieces;
  return union(
    wanted.map(({ start, end }) => ({
      start: Math.floor(start / length) * length,
      end: Math.ceil(end / length) * length,
    })),
  );
}

export interface PieceEvents {
  passed(): void;
  /** Must drop the piece from the partial. */
  failed(piece: Span): Promise<void>;
}

/** Checks each piece against its hash as soon as all of it is held. */
export class PieceChecker {
  verified: Extents = [];
  #checking = Promise.resolve();

  constructor(
    private readonly partial: Partial,
    private readonly pieces: Pieces,
    private readonly events: PieceEvents,
  ) {}

  /** Resolves when every piece that is now whole has been checked. */
  check(): Promise<void> {
    return (this.#checking = this.#checking.then(() => this.#checkHeld()));
  }

  async #checkHeld(): Promise<void> {
    const { algorithm, length, hashes } = this.pieces;
    for (let piece = this.#nextPiece(); piece; piece = this.#nextPiece()) {
      const [digest] = await this.partial.hash([algorithm], piece.start).finish(piece.end);
      if (digest?.hex === hashes[piece.start / length]) {
        this.verified = union(this.verified, [piece]);
        this.events.passed();
      } else {
        await this.events.failed(piece);
      }
      await setImmediate();
    }
  }

  #nextPiece(): Span | undefined {
    const { length } = this.pieces;
    for (const span of subtract(this.partial.extents, this.verified)) {
      const start = Math.ceil(span.start / length) * length;
      const end = Math.min(start + length, this.partial.size ?? Infinity);
      if (start < end && end <= span.end) return { start, end };
    }
    return undefined;
  }
}
