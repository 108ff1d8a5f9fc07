import type { ResponseHead } from '../../http/fields.js';
import { hasRedirectStatus } from '../../http/statuses.js';
import type { Digest } from '../description.js';
import { tryParseDigest } from '../digest.js';
import { membersOf, type Carrier } from './carrier.js';

/** RFC 9530's `Repr-Digest`. By §3.1, on a redirect it may be that of the redirect's own body. */
export const reprDigest: Carrier = {
  inResponse(head) {
    const digests = digestsInDictionary(head, 'repr-digest');
    return hasRedirectStatus(head)
      ? digests.map((digest) => ({ ...digest, tentative: true }))
      : digests;
  },
};

/** Member by member, because a Structured Fields parser drops them all for one flaw or capital. */
function digestsInDictionary(head: ResponseHead, name: string): Digest[] {
  return membersOf(head, name)
    .filter((member) => member.includes('='))
    .flatMap((member) => tryParseDigest(member.replace(/;.*/s, '')) ?? []);
}
