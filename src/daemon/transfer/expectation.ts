import { SemelError } from '../../errors.js';
import type {
  Algorithm,
  Alternate,
  Author,
  Claim,
  Digest,
  Pieces,
} from '../../formats/description.js';
import { ALL_ALGORITHMS, isStrong, withLookalike } from '../../formats/digest.js';
import type { Blob } from '../store/files/blob.js';
import type { Blobs } from '../store/files/blobs.js';

/** What the bytes must turn out to be. */
export interface Expectation {
  /** At most one an algorithm. */
  claims: readonly Claim[];
  size?: number;
  pieces?: Pieces;
  alternates?: readonly Alternate[];
  /** A server whose headers announce another digest is given its chance all the same. */
  outranksHeaders?: boolean;
  /** A digest that may verify bytes copied from an older version. It neither finds a blob nor fails a download. */
  hint?: Digest;
}

export const NO_CLAIMS: Expectation = { claims: [] };

const AUTHORS: Record<Author, string> = {
  user: 'the checksum that you gave',
  header: "the server's digest",
  metalink: "the Metalink's hash",
  url: 'the digest in the URL',
  'checksum-list': "the checksum list's hash",
  'lock-file': "the lock file's hash",
  repository: "the repository index's hash",
  'shared-tier': "the shared tier's record",
};

export function describeAuthor(author: Author): string {
  return AUTHORS[author];
}

/** The user gave it, by itself or in a list. */
export function isUsers({ author }: Claim): boolean {
  return author === 'user' || author === 'checksum-list' || author === 'lock-file';
}

/** The earlier claim of each algorithm stands (RFC 6249 §7.1.1). */
export function withClaims(expectation: Expectation, claims: readonly Claim[]): Expectation {
  const all = [...expectation.claims, ...claims];
  return {
    ...expectation,
    claims: ALL_ALGORITHMS.flatMap((name) => all.find(({ algorithm }) => algorithm === name) ?? []),
  };
}

/** The claims other than a shared tier's record, which any writer to the bucket could have made. */
export function ownClaims(claims: readonly Claim[]): Claim[] {
  return claims.filter(({ author }) => author !== 'shared-tier');
}

/** The claims worth hashing for: a weak one adds nothing to a strong one, unless the user typed it. */
function decisiveClaims({ claims }: Expectation): Claim[] {
  const hasStrong = ownClaims(claims).some(isStrong);
  return claims.filter((claim) => isStrong(claim) || claim.author === 'user' || !hasStrong);
}

/** Nothing is taken from an older version without this digest of the whole file. */
export function checkOfCopies({ claims, hint }: Expectation): Digest | undefined {
  return ownClaims(claims).find(isStrong) ?? hint;
}

export function algorithmsOf(expectation: Expectation): Algorithm[] {
  const alternates =
    expectation.alternates?.flatMap(({ digests }) => digests.filter(isStrong)) ?? [];
  const digests = [
    ...decisiveClaims(expectation),
    ...alternates,
    ...(expectation.hint ? [expectation.hint] : []),
  ];
  return [...new Set<Algorithm>(['sha-256', ...digests.map(({ algorithm }) => algorithm)])];
}

/** Whether these are the digests of an older version that will do too. */
function isAlternate({ alternates = [] }: Expectation, digests: readonly Digest[]): boolean {
  const isAmongThem = ({ algorithm, hex }: Digest): boolean =>
    digests.some((digest) => digest.algorithm === algorithm && digest.hex === hex);
  return alternates.some((alternate) => alternate.digests.some(isAmongThem));
}

/** The claim that these digests contradict, unless they are an alternate's. */
export function contradictedClaim(
  expectation: Expectation,
  digests: readonly Digest[],
): Claim | undefined {
  const find = ({ algorithm }: Digest): Digest | undefined =>
    digests.find((digest) => digest.algorithm === algorithm);
  if (isAlternate(expectation, digests)) return undefined;
  return decisiveClaims(expectation).find((claim) => (find(claim) ?? claim).hex !== claim.hex);
}

export function allowsSize({ size, alternates = [] }: Expectation, actual: number): boolean {
  return [size, ...alternates.map((alternate) => alternate.size)].some(
    (allowed) => (allowed ?? actual) === actual,
  );
}

export function largestSize({ size, alternates = [] }: Expectation): number {
  return Math.max(size ?? Infinity, ...alternates.map((alternate) => alternate.size ?? Infinity));
}

/** `what` completes "… but", as in "example.org sent". */
export function describeMismatch(claim: Claim, what: string, digests: readonly Digest[]): string {
  const actual =
    digests.find(({ algorithm }) => algorithm === claim.algorithm)?.hex ?? 'other bytes';
  return `${AUTHORS[claim.author]} is ${claim.algorithm} ${claim.hex}, but ${what} ${actual}`;
}

export const MISMATCH_HINT =
  'Check that the digest belongs to this version of the file, or try another mirror.';

export function hintFor(claim: Claim): string {
  if (isUsers(claim)) return withLookalike(MISMATCH_HINT, claim.algorithm);
  return claim.author === 'header'
    ? "If the server's digest is what is wrong, give the right one with --checksum, or pass --ignore-digest-headers."
    : MISMATCH_HINT;
}

export function mismatch(claim: Claim, what: string, digests: readonly Digest[]): SemelError {
  return new SemelError('digest-mismatch', describeMismatch(claim, what, digests), {
    hint: hintFor(claim),
  });
}

/** Why a blob is not the expected file; undefined if it is. */
export async function verifyBlob(
  blobs: Blobs,
  blob: Blob,
  expectation: Expectation,
): Promise<SemelError | undefined> {
  const digests = [{ algorithm: 'sha-256', hex: blob.sha256 } as const];
  if (isAlternate(expectation, digests)) return undefined;
  const contradicted = contradictedClaim(expectation, digests);
  if (contradicted) return mismatch(contradicted, 'the bytes received have', digests);
  for (const claim of decisiveClaims(expectation)) {
    if (!(await blobs.hasDigest(blob, claim))) return mismatch(claim, 'the server sent', []);
  }
  if (allowsSize(expectation, blob.size)) return undefined;
  const problem = `the file has ${blob.size} bytes, not the ${expectation.size ?? 0} that were announced`;
  return new SemelError('size-mismatch', problem, { hint: MISMATCH_HINT });
}
