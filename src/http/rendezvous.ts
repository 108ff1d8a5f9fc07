import { createHash } from 'node:crypto';

/** Rendezvous hashing: each key has its own order of the candidates, and losing one moves only its share. */
export function rankByHash<T>(
  key: string,
  candidates: readonly T[],
  nameOf: (candidate: T) => string,
): T[] {
  const weightOf = (candidate: T): number =>
    createHash('sha256')
      .update(`${nameOf(candidate)}\n${key}`)
      .digest()
      .readUIntBE(0, 6);
  return candidates
    .map((candidate) => ({ candidate, weight: weightOf(candidate) }))
    .sort((a, b) => b.weight - a.weight)
    .map(({ candidate }) => candidate);
}
