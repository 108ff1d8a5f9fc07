import { tryParseDigest } from '../digest.js';
import { membersOf, type Carrier } from './carrier.js';

/** RFC 3230's `Digest`: the whole file's, on a 206 too. MirrorBrain sends it on its redirects. */
export const instanceDigest: Carrier = {
  inResponse: (head) =>
    membersOf(head, 'digest')
      .filter((member) => member.includes('='))
      .flatMap((member) => tryParseDigest(member.replaceAll('"', '')) ?? []),
};
