import { createCipheriv, createHash } from 'node:crypto';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

/** Bytes that need not be in memory. A Buffer is one too. */
export interface Content {
  length: number;
  subarray(start: number, end: number): Buffer;
}

/** A file of any size, whose bytes are computed when they are read. */
export function virtualFile(length: number, seed: number | string = 1): Content {
  const key = createHash('md5').update(String(seed)).digest();
  return {
    length,
    subarray(start, end) {
      const counter = Buffer.alloc(16);
      counter.writeUIntBE(Math.floor(start / 16), 10, 6);
      const skipped = start % 16;
      const zeros = Buffer.alloc(Math.min(end, length) - start + skipped);
      return createCipheriv('aes-128-ctr', key, counter).update(zeros).subarray(skipped);
    },
  };
}

export function seededBytes(length: number, seed: number | string = 1): Buffer {
  return virtualFile(length, seed).subarray(0, length);
}

export function digestOf(
  content: Content,
  algorithm: string,
  encoding: 'hex' | 'base64' = 'hex',
): string {
  const hash = createHash(algorithm);
  for (let start = 0; start < content.length; start += MiB)
    hash.update(content.subarray(start, start + MiB));
  return hash.digest(encoding);
}

export function sha256(content: Content): string {
  return digestOf(content, 'sha256');
}

/** The value of an RFC 3230 `Digest` header. */
export function digestHeader(content: Content): string {
  return `SHA-256=${digestOf(content, 'sha256', 'base64')}`;
}

/** Whole numbers below a limit, the same ones for the same seed. */
export function seededRandom(seed: number | string): (limit: number) => number {
  let count = 0;
  return (limit) =>
    createHash('md5').update(`${seed}:${count++}`).digest().readUIntBE(0, 6) % limit;
}
