import { decodeText } from '../formats/text.js';
import { readUpTo } from '../http/chunks.js';
import type { Content } from './content.js';
import type { Keyring } from './keyring.js';
import { readMinisignSignature, verifyMinisign, type MinisignSignature } from './minisign.js';
import { dearmour, PACKET, packetType } from './openpgp/armour.js';
import { BEGIN_MESSAGE, readCleartext } from './openpgp/cleartext.js';
import { firstSigner, mismatch, moreInformative, Refusal, signatureError } from './refusal.js';

/** Of a document that is held in memory to be verified. */
export const MAX_DOCUMENT_BYTES = 64 * 1024 * 1024;

/** Files that may be detached signatures. Those that are something else are passed over. */
export type Signatures = Iterable<Buffer> | AsyncIterable<Buffer>;

export interface SignedText {
  /** The part of the document that the signature covers. */
  text: Buffer;
  /** The primary key's fingerprint, or minisign's key ID. */
  signedBy: string;
}

/** Checks signatures against one keyring. Each method throws unless one signature is good. */
export class Verifier {
  constructor(
    private readonly keyring: Keyring,
    private readonly now = new Date(),
  ) {}

  /** Returns who signed. `name` is for messages. */
  async detached(name: string, content: Content, signatures: Signatures): Promise<string> {
    const verdict = await this.anyOf(signatures, content);
    if (typeof verdict === 'string') return verdict;
    throw signatureError(name, verdict);
  }

  /** A document that is clear-signed, or else has one of `signatures`. */
  async document(name: string, bytes: Buffer, signatures: Signatures = []): Promise<SignedText> {
    const own = await this.clearSigned(bytes);
    if (own && !(own instanceof Refusal)) return own;
    const verdict = await this.anyOf(signatures, () => [bytes]);
    if (typeof verdict === 'string') return { text: bytes, signedBy: verdict };
    throw signatureError(name, moreInformative(own, verdict));
  }

  /** As `document`, for a file of any size. Returns who signed. */
  async file(name: string, content: Content, signatures: Signatures): Promise<string> {
    const bytes =
      (await looksClearSigned(content)) && (await readUpTo(content(), MAX_DOCUMENT_BYTES));
    if (!bytes) return this.detached(name, content, signatures);
    return (await this.document(name, bytes, signatures)).signedBy;
  }

  private anyOf(signatures: Signatures, content: Content): Promise<string | Refusal | undefined> {
    return firstSigner(signatures, async (bytes) => {
      const file = readSignatureFile(bytes);
      switch (file?.kind) {
        case 'openpgp':
          return this.openPgp(file.packets, content);
        case 'minisign':
          return verifyMinisign(this.keyring.minisign, file.signature, content);
        case 'signed copy':
          return this.signedCopy(bytes, content);
        default:
          return undefined;
      }
    });
  }

  private async signedCopy(copy: Buffer, content: Content): Promise<string | Refusal | undefined> {
    const signed = await this.clearSigned(copy);
    if (!signed || signed instanceof Refusal) return signed;
    const original = await readUpTo(content(), signed.text.length);
    return original?.equals(signed.text) ? signed.signedBy : mismatch(signed.signedBy);
  }

  private async clearSigned(document: Buffer): Promise<SignedText | Refusal | undefined> {
    // The second reading is for a file that Windows has saved again as UTF-16.
    const cleartext = readCleartext(document) ?? readCleartext(Buffer.from(decodeText(document)));
    if (!cleartext || cleartext instanceof Refusal) return cleartext;
    const verdict = await this.openPgp(cleartext.signature, () => [cleartext.canonical]);
    return typeof verdict === 'string' ? { text: cleartext.text, signedBy: verdict } : verdict;
  }

  private async openPgp(packets: Buffer, content: Content): Promise<string | Refusal | undefined> {
    const { verifyOpenPgp } = await import('./openpgp/verify.js');
    return verifyOpenPgp(this.keyring.openpgp, packets, content, this.now);
  }
}

async function looksClearSigned(content: Content): Promise<boolean> {
  for await (const first of content()) return Buffer.from(first).includes(BEGIN_MESSAGE);
  return false;
}

export type SignatureFile =
  | { kind: 'openpgp'; packets: Buffer }
  | { kind: 'minisign'; signature: MinisignSignature }
  /** Some projects' `SHA256SUMS.asc` is the whole list again, clear-signed. */
  | { kind: 'signed copy' };

/** Goes by content, since `.sig` is used for every kind, and some servers answer any path with a page. */
function readSignatureFile(bytes: Buffer): SignatureFile | undefined {
  if (packetType(bytes) === PACKET.signature) return { kind: 'openpgp', packets: bytes };
  const text = decodeText(bytes);
  if (text.includes(BEGIN_MESSAGE)) return { kind: 'signed copy' };
  const blocks = dearmour(text, 'SIGNATURE');
  if (blocks.length > 0) return { kind: 'openpgp', packets: Buffer.concat(blocks) };
  const signature = readMinisignSignature(bytes) ?? readMinisignSignature(Buffer.from(text));
  return signature && { kind: 'minisign', signature };
}

export function isSignature(bytes: Buffer): boolean {
  return readSignatureFile(bytes) !== undefined;
}
