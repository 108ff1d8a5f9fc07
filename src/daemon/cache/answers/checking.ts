import { SemelError } from '../../../errors.js';
import type { Blob } from '../../store/files/blob.js';
import type { Blobs } from '../../store/files/blobs.js';
import {
  allowsSize,
  contradictedClaim,
  decisiveClaims,
  isAlternate,
  mismatch,
  MISMATCH_HINT,
  type Expectation,
} from '../../transfer/expectation.js';

/** Why a blob is not the expected file; undefined if it is. */
export async function objectionTo(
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
