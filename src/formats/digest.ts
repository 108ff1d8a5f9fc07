import { SemelError } from '../errors.js';
import type { Algorithm, Digest } from './description.js';
import { quoted } from './printable.js';

/** Best first. SHA-256 leads because it is what names a blob. */
export const ALGORITHMS: readonly Algorithm[] = ['sha-256', 'sha-512', 'sha-384', 'sha-1', 'md5'];
/** `ALGORITHMS`, and the one that only an rpm index may name. */
export const ALL_ALGORITHMS: readonly Algorithm[] = [...ALGORITHMS, 'sha-224'];

const BYTES: Record<Algorithm, number> = {
  'sha-256': 32,
  'sha-512': 64,
  'sha-384': 48,
  'sha-224': 28,
  'sha-1': 20,
  md5: 16,
};
const BY_PLAIN_NAME = new Map(ALGORITHMS.map((known) => [nodeHashName(known), known])).set(
  'sha',
  'sha-1',
);
const MAX_DIGEST_LENGTH = 4096;
const HEX = /^[\da-f]+$/i;
const BASE64 = /^[\w+/-]+={0,2}$/;
const LABELLED = /^(sha-?\d+|md5|sha(?=[=:])|[a-z]\w*(?=\s*[=:]))\s*[=:-]\s*(.*)$/is;

/** Reads hex, `sha256:HEX`, `sha-256=HEX`, `SHA-256=BASE64`, `sha-256=:BASE64:` and SRI. */
export function parseDigest(text: string): Digest {
  const result = readDigest(text.trim());
  if (typeof result !== 'string') return result;
  throw new SemelError('bad-digest', `${quoted(text)} is not a digest: ${result}`, {
    hint: 'Write it as sha-256=HEX, with the 64 digits that sha256sum prints.',
  });
}

export function tryParseDigest(text: string): Digest | undefined {
  const result = readDigest(text.trim());
  return typeof result === 'string' ? undefined : result;
}

/** A value in hex or base64 whose algorithm is stated elsewhere. */
export function decodeDigest(algorithm: Algorithm, value: string): Digest | undefined {
  const isHexOfLength = (text: string) => text.length === BYTES[algorithm] * 2 && HEX.test(text);
  if (isHexOfLength(value)) return { algorithm, hex: value.toLowerCase() };
  // Hex that lost some digits can have just the length of unpadded base64.
  if (HEX.test(value) || !BASE64.test(value)) return undefined;
  const bytes = Buffer.from(value, 'base64');
  if (bytes.length === BYTES[algorithm]) return { algorithm, hex: bytes.toString('hex') };
  // RFC 6249's own example is the base64 of the hex digits, and servers have copied it.
  const digits = bytes.toString('latin1');
  return isHexOfLength(digits) ? { algorithm, hex: digits.toLowerCase() } : undefined;
}

/** Letter case and the hyphen do not matter; RFC 3230 calls SHA-1 `SHA`, and apt says `MD5Sum`. */
export function algorithmNamed(name: string): Algorithm | undefined {
  return BY_PLAIN_NAME.get(name.toLowerCase().replace(/[-_]|sum$/g, ''));
}

/**
 * Only these may select a blob. The others can only reject a download: MD5 and SHA-1 can be
 * forged, and the store keeps no SHA-384.
 */
export function isStrong({ algorithm }: Pick<Digest, 'algorithm'>): boolean {
  return algorithm === 'sha-256' || algorithm === 'sha-512';
}

/** Two files can be made to share an MD5 or a SHA-1, so a signature over one vouches for neither. */
export function isForgeable({ algorithm }: Pick<Digest, 'algorithm'>): boolean {
  return algorithm === 'md5' || algorithm === 'sha-1';
}

/** Adds to the hint for a mismatch that b2sum's lines cannot be told from sha512sum's. */
export function withLookalike(hint: string, algorithm: Algorithm): string {
  return algorithm === 'sha-512'
    ? `${hint} If the sum is b2sum's (BLAKE2), which looks the same, check it with b2sum -c.`
    : hint;
}

export function nodeHashName(algorithm: Algorithm): string {
  return algorithm.replace('-', '');
}

/** One member of a `Digest` (RFC 3230) or `Repr-Digest` (RFC 9530) field, or of an SRI list. */
export function formatDigest(digest: Digest, format: 'digest' | 'repr-digest' | 'sri'): string {
  const base64 = Buffer.from(digest.hex, 'hex').toString('base64');
  const registeredName = digest.algorithm === 'sha-1' ? 'sha' : digest.algorithm;
  switch (format) {
    case 'digest':
      return `${registeredName.toUpperCase()}=${base64}`;
    case 'repr-digest':
      return `${registeredName}=:${base64}:`;
    case 'sri':
      return `${nodeHashName(digest.algorithm)}-${base64}`;
  }
}

/** The digest, or why there is none. Of a list, the strongest member counts (SRI §3.3.4). */
function readDigest(text: string): Digest | string {
  if (text === '') return 'it is empty';
  if (text.length > MAX_DIGEST_LENGTH) return `it is over ${MAX_DIGEST_LENGTH} characters`;
  const members = text.split(/[\s,]+(?=[a-z][a-z\d]*[=:-])/i);
  const supported = members.filter((member) => algorithmNamed(LABELLED.exec(member)?.[1] ?? ''));
  const [first = text, ...others] = supported;
  return others.map(readMember).reduce(strongerOf, readMember(first));
}

/** A damaged member fails the whole list, since skipping it would silently weaken the check. */
function strongerOf(a: Digest | string, b: Digest | string): Digest | string {
  if (typeof a === 'string') return a;
  if (typeof b === 'string') return b;
  if (isStrong(a) !== isStrong(b)) return isStrong(a) ? a : b;
  return b.hex.length > a.hex.length ? b : a;
}

function readMember(text: string): Digest | string {
  if (HEX.test(text)) {
    const algorithm = ALGORITHMS.find((known) => BYTES[known] * 2 === text.length);
    if (algorithm) return { algorithm, hex: text.toLowerCase() };
    return `it has ${text.length} hex digits, where SHA-256 has 64 and SHA-512 has 128`;
  }
  const [, name, rest = ''] = LABELLED.exec(text) ?? [];
  if (name === undefined) return 'it is neither hex nor ALGORITHM=VALUE';
  const algorithm = algorithmNamed(name);
  if (!algorithm) return `${name} is not one of ${ALGORITHMS.join(', ')}`;
  const value = rest.replace(/^:(.*):$/, '$1').replace(/\?.*/, '');
  const found = HEX.test(value) ? `, not ${value.length}` : ' or their base64';
  return (
    decodeDigest(algorithm, value) ??
    `${algorithm} needs ${BYTES[algorithm] * 2} hex digits${found}`
  );
}
