import { timingSafeEqual } from 'node:crypto';

/** Takes as long wherever the two differ, so that the time gives no part of the secret away. */
export function isSecret(given: string | Buffer | null, secret: string): boolean {
  const [a, b] = [Buffer.from(given ?? ''), Buffer.from(secret)];
  return a.length === b.length && timingSafeEqual(a, b);
}
