import { fieldLines, type ResponseHead } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { Algorithm, Claim, Digest } from '../description.js';
import { decodeDigest } from '../digest.js';

/** One place where publishers put a file's hash. A carrier never throws: junk says nothing. */
export interface Carrier {
  inUrl?(url: HttpUrl): Digest[];
  inResponse?(head: ResponseHead, url: HttpUrl): Omit<Claim, 'author'>[];
  /** Where to ask for a hash that a redirect does not carry. */
  location?(head: ResponseHead, url: HttpUrl): HttpUrl | undefined;
}

/** The comma-separated members of all lines of a field. */
export function membersOf(head: ResponseHead, name: string): string[] {
  return fieldLines(head.fields, name).flatMap((line) => line.split(',').map((one) => one.trim()));
}

/** For a field whose name gives the algorithm and whose value is hex or base64. */
export function digestsInField(head: ResponseHead, name: string, algorithm: Algorithm): Digest[] {
  return membersOf(head, name).flatMap((value) => decodeDigest(algorithm, value) ?? []);
}
