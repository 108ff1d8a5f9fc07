import { decodeDigest } from '../digest.js';
import { membersOf, type Carrier } from './carrier.js';

const SHA256_TAG = /^(?:W\/)?"?([\da-f]{64})"?$/i;

/** Hugging Face. Only 64 digits are a file's hash: 40 are a git object name, which covers more. */
export const linkedEtag: Carrier = {
  inResponse: (head) =>
    membersOf(head, 'x-linked-etag').flatMap(
      (tag) => decodeDigest('sha-256', SHA256_TAG.exec(tag)?.[1] ?? '') ?? [],
    ),
};
