import type { KeyObject } from 'node:crypto';
import { nodeCrypto } from '../formats/node-crypto.js';
import { formatSize } from '../formats/units.js';
import { readUpTo } from '../http/chunks.js';
import type { Content } from './content.js';
import { mismatch, Refusal, unknownKey } from './refusal.js';

/** `minisign -l` signs the file itself, and Ed25519 cannot be streamed. */
const MAX_LEGACY_BYTES = 256 * 1024 * 1024;

/** Base64 of `Ed`, a key ID of 8 bytes, and a key of 32. */
const PUBLIC_KEY = /(?<![\w+/])RW[Q-T][A-Za-z\d+/]{53}(?![\w+/=])/g;
/** `Ed` or `ED`, the key ID and 64 bytes; the trusted comment; 64 bytes that sign both. */
const SIGNATURE =
  /^[ \t]*(R[UW][Q-T][A-Za-z\d+/]{96}=)[ \t]*\r?\n[ \t]*trusted comment: ([^\r\n]*)\r?\n[ \t]*([A-Za-z\d+/]{86}==)/m;

export interface MinisignSignature {
  keyId: string;
  isPrehashed: boolean;
  ofContent: Buffer;
  trustedComment: Buffer;
  ofComment: Buffer;
}

/** The keys in a text, whether it is a `minisign.pub` or a line copied from a web page. */
export function minisignKeysIn(text: string): string[] {
  return text.match(PUBLIC_KEY) ?? [];
}

export function minisignKeyId(key: string): string {
  return keyIdOf(Buffer.from(key, 'base64'));
}

export function readMinisignSignature(bytes: Buffer): MinisignSignature | undefined {
  // Latin-1 keeps the comment's bytes as they were signed.
  const [, first, comment = '', second = ''] = SIGNATURE.exec(bytes.toString('latin1')) ?? [];
  if (first === undefined) return undefined;
  const packet = Buffer.from(first, 'base64');
  return {
    keyId: keyIdOf(packet),
    isPrehashed: packet.toString('latin1', 0, 2) === 'ED',
    ofContent: packet.subarray(10),
    trustedComment: Buffer.from(comment, 'latin1'),
    ofComment: Buffer.from(second, 'base64'),
  };
}

/** Returns the signer's key ID. */
export async function verifyMinisign(
  keys: string[],
  { keyId, isPrehashed, ofContent, trustedComment, ofComment }: MinisignSignature,
  content: Content,
): Promise<string | Refusal> {
  const packet = keys
    .map((key) => Buffer.from(key, 'base64'))
    .find((key) => keyIdOf(key) === keyId);
  if (!packet) return unknownKey(keyId);
  const key = publicKeyOf(packet);
  const signed = await (isPrehashed ? blake2b(content) : readUpTo(content(), MAX_LEGACY_BYTES));
  if (!signed) {
    const limit = formatSize(MAX_LEGACY_BYTES);
    return new Refusal('unusable signature', `is in minisign's legacy format, read up to ${limit}`);
  }
  const { verify } = nodeCrypto();
  if (!verify(null, signed, key, ofContent)) return mismatch(keyId);
  return verify(null, Buffer.concat([ofContent, trustedComment]), key, ofComment)
    ? keyId
    : new Refusal('mismatch', `by ${keyId} does not match its trusted comment`);
}

/** As minisign prints it: a little-endian number in hex. */
function keyIdOf(packet: Buffer): string {
  return packet.readBigUInt64LE(2).toString(16).toUpperCase().padStart(16, '0');
}

function publicKeyOf(packet: Buffer): KeyObject {
  const x = packet.subarray(10).toString('base64url');
  return nodeCrypto().createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } });
}

async function blake2b(content: Content): Promise<Buffer> {
  const hash = nodeCrypto().createHash('blake2b512');
  for await (const chunk of content()) hash.update(chunk);
  return hash.digest();
}
