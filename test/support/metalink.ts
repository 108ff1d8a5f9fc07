import type { FileSpec } from '../../src/protocol/fetch.js';
import { digestOf, sha256 } from './bytes.js';

export const METALINK_TYPE = { 'Content-Type': 'application/metalink4+xml' };

export function pieceHashes(content: Buffer, length: number): string[] {
  const count = Math.ceil(content.length / length);
  return Array.from({ length: count }, (_, n) =>
    digestOf(content.subarray(n * length, (n + 1) * length), 'sha1'),
  );
}

/** A file as the command line passes it on from a Metalink. */
export function described(content: Buffer, urls: string[], pieceLength?: number): FileSpec {
  return {
    name: 'f.iso',
    size: content.length,
    claims: [{ algorithm: 'sha-256', hex: sha256(content), author: 'metalink' }],
    mirrors: urls.map((url, index) => ({ url, priority: index + 1 })),
    pieces: pieceLength
      ? { algorithm: 'sha-1', length: pieceLength, hashes: pieceHashes(content, pieceLength) }
      : undefined,
  };
}

export function meta4(content: Buffer, urls: string[], pieceLength?: number): Buffer {
  const hashes =
    pieceLength && pieceHashes(content, pieceLength).map((hash) => `<hash>${hash}</hash>`);
  return Buffer.from(`<?xml version="1.0" encoding="UTF-8"?>
<metalink xmlns="urn:ietf:params:xml:ns:metalink">
  <file name="f.iso">
    <size>${content.length}</size>
    <hash type="sha-256">${sha256(content)}</hash>
    ${hashes ? `<pieces type="sha-1" length="${pieceLength}">${hashes.join('')}</pieces>` : ''}
    ${urls.map((url, index) => `<url priority="${index + 1}">${url}</url>`).join('\n')}
  </file>
</metalink>`);
}
