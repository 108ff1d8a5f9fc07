import { createHash, type Hash } from 'node:crypto';
import type { Algorithm, Digest, Pieces } from '../../formats/description.js';
import { Hashes } from '../../formats/hashes.js';

export interface Measurement {
  size: number;
  /** In the order of the algorithms asked for. */
  digests: Digest[];
  pieces?: Pieces;
}

/** Every digest in one pass. With a `pieceLength`, also the SHA-256 of each piece. */
export class Hasher {
  size = 0;
  private readonly whole: Hashes;
  private readonly pieceHashes: string[] = [];
  private piece: Hash | undefined;

  constructor(
    algorithms: readonly Algorithm[],
    private readonly pieceLength?: number,
  ) {
    this.whole = new Hashes(algorithms);
  }

  update(bytes: Buffer): void {
    this.whole.update(bytes);
    if (this.pieceLength) this.updatePieces(bytes, this.pieceLength);
    this.size += bytes.length;
  }

  finish(): Measurement {
    this.endPiece();
    const { size, pieceLength: length, pieceHashes: hashes } = this;
    const digests = this.whole.digests();
    return { size, digests, pieces: length ? { algorithm: 'sha-256', length, hashes } : undefined };
  }

  private updatePieces(bytes: Buffer, pieceLength: number): void {
    for (let offset = 0; offset < bytes.length;) {
      const room = pieceLength - ((this.size + offset) % pieceLength);
      const part = bytes.subarray(offset, offset + room);
      (this.piece ??= createHash('sha256')).update(part);
      if (part.length === room) this.endPiece();
      offset += part.length;
    }
  }

  private endPiece(): void {
    if (this.piece) this.pieceHashes.push(this.piece.digest('hex'));
    this.piece = undefined;
  }
}
