import { SemelError } from '../errors.js';

const HINTS = {
  mismatch:
    'The file is damaged or forged, or it and its signature are of different versions; --refresh gets both anew.',
  'unknown key':
    "Get the publisher's key from a source that you trust, and name it with --keyring.",
  'unusable key': "Get the publisher's current key from a source that you trust.",
  'unusable signature': 'Ask the publisher for a new signature.',
};

/** Why one signature does not count. The message completes "the signature of FILE …". */
export class Refusal extends Error {
  constructor(
    readonly kind: keyof typeof HINTS,
    message: string,
  ) {
    super(message);
  }
}

/** The first signer that an attempt yields, or else the most informative refusal. */
export async function firstSigner<Candidate>(
  candidates: Iterable<Candidate> | AsyncIterable<Candidate>,
  attempt: (candidate: Candidate) => Promise<string | Refusal | undefined>,
): Promise<string | Refusal | undefined> {
  let refusal: Refusal | undefined;
  for await (const candidate of candidates) {
    const verdict = await attempt(candidate);
    if (typeof verdict === 'string') return verdict;
    refusal = moreInformative(refusal, verdict);
  }
  return refusal;
}

/** An unknown key says least, since a publisher may sign with several and a user need not have them all. */
export function moreInformative(first?: Refusal, second?: Refusal): Refusal | undefined {
  const yields = first?.kind === 'unknown key' && second && second.kind !== 'unknown key';
  return yields ? second : (first ?? second);
}

/** Without a `refusal`, the error is that no signature was found. */
export function signatureError(name: string, refusal?: Refusal): SemelError {
  if (!refusal) {
    return new SemelError('no-signature', `found no signature for ${name}`, {
      hint: 'Name one with --signature, or a signed checksum list with --sums.',
    });
  }
  return new SemelError('bad-signature', `the signature of ${name} ${refusal.message}`, {
    hint: HINTS[refusal.kind],
  });
}

export function mismatch(signer: string): Refusal {
  return new Refusal('mismatch', `by ${signer} does not match its content`);
}

export function unknownKey(id: string): Refusal {
  return new Refusal('unknown key', `is by the key ${id}, which is not in the keyring`);
}
